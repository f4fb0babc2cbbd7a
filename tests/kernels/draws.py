"""Print hashes of some models' draws and forecasts. Run it with the models' names, or with none."""

import hashlib
import sys

import metapop as mp

EFFECTS = "~ elevation + (1|site) + (1|year)"
MODELS = {
    "metapopulation": mp.Metapopulation(),
    "dynamic": mp.DynamicOccupancy(phi=EFFECTS),
    "ifm": mp.IFM(),
    "plain_dynamic": mp.DynamicOccupancy(),
    "ifm_with_effects": mp.IFM(extinction=EFFECTS),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or MODELS:
        fit = mp.sample(MODELS[name], mp.example()[:60], chains=1, draws=20, warmup=40, seed=1)
        future = mp.forecast(fit, years=20, replicates=20, seed=1)
        for values in *fit.posterior.values(), future["occupied"]:
            print(name, values.name, hashlib.sha256(values.values.tobytes()).hexdigest())
