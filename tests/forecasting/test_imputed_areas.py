import numpy as np
import pytest

import metapop as mp


@pytest.mark.filterwarnings("ignore::metapop.ConvergenceWarning")
def test_a_factor_on_an_unmeasured_area_is_named():
    survey = mp.example()[:30]
    areas = np.where(np.arange(30) == 1, np.nan, survey["area_ha"])
    survey = survey.assign_coords(area_ha=("site", areas))
    fit = mp.sample(mp.IFM(p="~ 1", gaps="impute"), survey, chains=1, draws=20, warmup=20, seed=1)
    expected = f"does not change site '{survey['site'].values[1]}', whose"
    with pytest.warns(mp.MetapopWarning, match=expected):
        mp.forecast(fit, years=2, replicates=10, scenario=mp.Scenario(area_factor=0.5), seed=1)
