"""Capacity by a dense eigenvalue solver on the matrix as it is written."""

import numpy as np

from tests.models.ifm.plain import connectivity


def landscape_matrix(survey, theta, **options):
    reach = connectivity(survey, np.eye(survey.sizes["site"]), theta, **options)
    return survey.area_ha.values[:, None] ** (theta["chi"] + theta.get("zeta", 0)) * reach


def leading(matrix, kept=None):
    matrix = matrix if kept is None else matrix[np.ix_(kept, kept)]
    return np.linalg.eigvals(matrix).real.max(initial=0)
