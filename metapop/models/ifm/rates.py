"""Colonization and extinction: in plain float64 here, and as arrays for the kernels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit

from metapop.kernels.ifm import arrays
from metapop.kernels.ifm.arrays import BACKGROUND, CHI, DELTA, EXPONENT, MU, ZETA
from metapop.kernels.memory import aligned
from metapop.models.formula import Design
from metapop.models.ifm.description import IFM
from metapop.models.ifm.geography import Geography
from metapop.models.ifm.parameters import SIDES, Beliefs

LEAST_S = 1e-30


def linear(name: str, design: Design, draws: Mapping[Any, Any], count: int) -> np.ndarray:
    """A formula's predictor (draw, site, year, visit), with the random effects in `draws`."""
    coefficients = np.reshape(np.asarray(draws.get(f"{name}_coef", ())), (count, len(design.terms)))
    effects = {
        group.name: np.reshape(np.asarray(draws[key]), (count, -1))
        for group in design.groups
        if (key := f"{name}_effect_{group.name}") in draws
    }
    return design.linear(coefficients, effects)


def chances(
    model: IFM, thetas: np.ndarray, s: Any, area: Any, etas: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Colonization and extinction, (draw, site, transition), given the formulas' `etas`."""
    theta, log_area = thetas.T[..., None, None], np.log(area)
    with np.errstate(divide="ignore", over="ignore"):
        if model.transitions == "logistic":
            log_s = np.log(np.maximum(s, LEAST_S, dtype=float))
        else:
            log_s = np.log(s, dtype=float) + theta[ZETA] * log_area - np.log(theta[DELTA])
        odds = theta[EXPONENT] * log_s + etas[0]
        stays_empty = expit(-odds) * (1 - theta[BACKGROUND])
        colonization = expit(odds) + expit(-odds) * theta[BACKGROUND]
        if model.transitions == "logistic":
            return colonization, expit(theta[arrays.EXTINCTION_SLOPE] * log_s + etas[1])
        intrinsic = np.exp(np.minimum(np.log(theta[MU]) - theta[CHI] * log_area + etas[1], 0))
    return colonization, intrinsic * (stays_empty if model.rescue else np.ones_like(stays_empty))


def on_cells(geography: Geography, values: np.ndarray, rows: np.ndarray, fill: float = 0) -> Any:
    """Values (site, year, 1), of length 1 where constant, as the kernels' (row, site)."""
    values = values[:, rows if values.shape[1] > 1 else np.zeros_like(rows), 0]
    return geography.arrange(np.broadcast_to(values.T, (len(rows), geography.sites)), fill)


def kernel_rates(
    model: IFM,
    beliefs: Beliefs,
    designs: Mapping[str, Design],
    geography: Geography,
    rows: np.ndarray,
) -> arrays.Rates:
    """`rows` says which of the designs' years each transition uses. The offset is left empty."""
    columns = [
        on_cells(geography, column, rows)
        for side in SIDES
        for column in np.moveaxis(designs[side].matrix(), -1, 0)
    ]
    design = aligned(len(columns), len(rows) * geography.padded)
    design[:] = np.reshape(columns, design.shape)
    logistic = model.transitions == "logistic"
    return arrays.Rates(
        form=arrays.LOGISTIC if logistic else arrays.RESCUE if model.rescue else arrays.NO_RESCUE,
        squared=not logistic and beliefs.scalars.get("exponent", 2) == 2,
        log_area=geography.net.log_area,
        design=design,
        colonization_columns=len(designs["colonization"].terms),
        offset=aligned(2, 0),
    )


def with_offset(rates: arrays.Rates) -> arrays.Rates:
    """The rates with an offset of their own, which the kernels write to."""
    return rates._replace(offset=aligned(2, rates.design.shape[1]))
