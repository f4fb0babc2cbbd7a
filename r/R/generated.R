# Written by tools/generate.py from the Python package. Run `make r` to write it again.

python_libraries <- c("arviz-stats>=0.8", "chardet>=7.8",
    "dask[array,distributed]>=2025.5", "docstring-parser>=0.16", "formulaic>=1.2",
    "fsspec>=2025.5", "geopandas>=1.1", "h5netcdf>=1.6", "h5py>=3.12", "jinja2>=3.1.4",
    "lazy-loader>=0.4", "llvmlite>=0.45", "matplotlib>=3.9", "numba>=0.62",
    "numpy>=2.1", "openpyxl>=3.1.5", "pandas>=2.2.3", "psutil>=6.0", "pyarrow>=18",
    "pyogrio>=0.12", "pyproj>=3.7", "rdata>=1.0,<2", "scipy>=1.15", "shapely>=2.1",
    "threadpoolctl>=3.5", "tqdm>=4.66", "xarray>=2025.10.1", "xlrd>=2.0.1",
    "zarr>=3.1.3", "rasterio>=1.4")
mp_abundance <- function(lam = ~ 1, p = ~ 1, observed = "counts", mixture = "poisson",
    duration = NULL, upper = NULL, shared = NULL, link = NULL, priors = NULL,
    gaps = "refuse") {
  call_public("Abundance")
}

mp_community <- function(psi = ~ 1, p = ~ 1, shared = NULL, link = NULL, priors = NULL,
    available = NULL, gaps = "refuse") {
  call_public("Community")
}

mp_dynamic_abundance <- function(lam = ~ 1, gamma = ~ 1, omega = ~ 1, p = ~ 1,
    iota = NULL, dynamics = "constant", upper = NULL, observed = "counts",
    mixture = "poisson", duration = NULL, shared = NULL, link = NULL, priors = NULL,
    gaps = "refuse") {
  call_public("DynamicAbundance")
}

mp_dynamic_community <- function(psi1 = ~ 1, phi = ~ 1, gamma = ~ 1, p = ~ 1,
    shared = NULL, link = NULL, priors = NULL, available = NULL, gaps = "refuse") {
  call_public("DynamicCommunity")
}

mp_dynamic_multi_state <- function(psi1 = ~ 1, R1 = ~ 1, phi0 = ~ 1, phi1 = ~ 1,
    phi2 = ~ 1, R_from0 = ~ 1, R_from1 = ~ 1, R_from2 = ~ 1, p1 = ~ 1, p2 = ~ 1,
    delta = ~ 1, shared = NULL, link = NULL, priors = NULL, available = NULL,
    gaps = "refuse") {
  call_public("DynamicMultiState")
}

mp_dynamic_occupancy <- function(psi1 = ~ 1, phi = ~ 0 + year, gamma = ~ 0 + year,
    p = ~ 0 + year, fp = NULL, certain = NULL, b = ~ 1, exact = NULL, source = NULL,
    sample = NULL, theta = ~ 1, waited = NULL, duration = NULL, shared = NULL,
    link = NULL, priors = NULL, available = NULL, gaps = "refuse") {
  call_public("DynamicOccupancy")
}

mp_dynamic_two_species <- function(dominant, subordinate, psiA1 = ~ 1, psiBA1 = ~ 1,
    psiBa1 = ~ 1, phiA = ~ 1, phiBA = ~ 1, phiBa = ~ 1, gammaA = ~ 1, gammaBA = ~ 1,
    gammaBa = ~ 1, pA = ~ 1, pB = ~ 1, rA = ~ 1, rBA = ~ 1, rBa = ~ 1, shared = NULL,
    link = NULL, priors = NULL, available = NULL, gaps = "refuse") {
  call_public("DynamicTwoSpecies")
}

mp_ensemble <- function(members, weights = "stacking") {
  call_public("Ensemble")
}

mp_ifm <- function(variant = "robust", p = ~ 0 + year, psi1 = ~ 1, colonization = ~ 1,
    extinction = ~ 1, emigration = ~ 1, distances = "centroids", barriers = NULL,
    rescue = TRUE, exponent = 2, kernel = "exponential", background = FALSE,
    target_area = FALSE, transitions = "incidence", first_year = "bernoulli",
    pre_years = 25, fp = NULL, certain = NULL, b = ~ 1, exact = NULL, source = NULL,
    sample = NULL, theta = ~ 1, waited = NULL, duration = NULL, shared = NULL,
    link = NULL, priors = NULL, available = NULL, gaps = "refuse") {
  call_public("IFM")
}

mp_interacting <- function(alone = ~ 1, pairs = ~ 1, p = ~ 1, shared = NULL,
    link = NULL, priors = NULL, gaps = "refuse") {
  call_public("Interacting")
}

mp_metapopulation <- function(colonization = ~ ., extinction = ~ ., psi1 = ~ ., p = ~ .,
    emigration = ~ 1, distances = "centroids", barriers = NULL, kernel = "exponential",
    fp = NULL, certain = NULL, b = ~ 1, exact = NULL, source = NULL, sample = NULL,
    theta = ~ 1, waited = NULL, duration = NULL, shared = NULL, link = NULL,
    priors = NULL, available = NULL, gaps = "refuse", group = NULL) {
  call_public("Metapopulation")
}

mp_multi_state <- function(psi = ~ 1, R = ~ 1, p1 = ~ 1, p2 = ~ 1, delta = ~ 1,
    shared = NULL, link = NULL, priors = NULL, available = NULL, gaps = "refuse") {
  call_public("MultiState")
}

mp_occupancy <- function(psi = ~ 1, p = ~ 1, fp = NULL, certain = NULL, b = ~ 1,
    exact = NULL, source = NULL, sample = NULL, theta = ~ 1, waited = NULL,
    duration = NULL, shared = NULL, link = NULL, priors = NULL, available = NULL,
    gaps = "refuse") {
  call_public("Occupancy")
}

mp_scenario <- function(remove = NULL, add = NULL, area = NULL, area_factor = NULL,
    covariates = NULL, barriers = NULL, lift_barriers = FALSE, reintroduce = NULL,
    habitat_loss = NULL, year = NULL, distances = NULL, drying = FALSE) {
  call_public("Scenario")
}

mp_two_species <- function(dominant, subordinate, psiA = ~ 1, psiBA = ~ 1, psiBa = ~ 1,
    pA = ~ 1, pB = ~ 1, rA = ~ 1, rBA = ~ 1, rBa = ~ 1, shared = NULL, link = NULL,
    priors = NULL, available = NULL, gaps = "refuse") {
  call_public("TwoSpecies")
}

mp_average <- function(fits, newdata = NULL, variables = NULL, top = NULL,
    criterion = NULL, c_hat = NULL, n = NULL) {
  call_public("average")
}

mp_barrier_matrix <- function(survey, barriers) {
  call_public("barrier_matrix")
}

mp_candidates <- function(model, keep = NULL, ...) {
  call_public("candidates", list(...))
}

mp_capacity <- function(fit, scenario = NULL, draws = NULL, seed = NULL, client = NULL,
    progress = NULL) {
  call_public("capacity")
}

mp_check <- function(fit, replicates = 500, bootstrap = TRUE, seed = NULL,
    client = NULL, progress = NULL) {
  call_public("check")
}

mp_choose_sites <- function(fit, budget, protect = NULL, restore = NULL, enlarge = NULL,
    cost = "cost", by = NULL, draws = 40, years = 50, replicates = 200, species = NULL,
    seed = NULL, client = NULL, progress = NULL) {
  call_public("choose_sites")
}

mp_compare <- function(fits, criterion = NULL, c_hat = NULL, n = NULL, by = NULL,
    folds = NULL, seed = 0) {
  call_public("compare")
}

mp_compare_first_years <- function(model, survey, years = 100, chains = 4, draws = NULL,
    seed = NULL, store = NULL, client = NULL, resume = FALSE, overwrite = FALSE,
    progress = NULL) {
  call_public("compare_first_years")
}

mp_compare_scenarios <- function(fit, scenarios, years = 100, replicates = 5000,
    threshold = NULL, draws = NULL, seed = NULL, client = NULL, progress = NULL) {
  call_public("compare_scenarios")
}

mp_compare_variants <- function(model, survey, years = 100, chains = 4, draws = NULL,
    seed = NULL, store = NULL, client = NULL, resume = FALSE, overwrite = FALSE,
    progress = NULL) {
  call_public("compare_variants")
}

mp_connectivity <- function(source, alpha = NULL, beta = NULL, shape = NULL,
    model = NULL) {
  call_public("connectivity")
}

mp_estimate <- function(model, survey, method = NULL, seed = 0) {
  call_public("estimate")
}

mp_estimate_all <- function(models, survey, method = NULL, seed = 0, client = NULL,
    progress = NULL) {
  call_public("estimate_all")
}

mp_example <- function(name = "rail") {
  call_public("example")
}

mp_forecast <- function(fit, years = 100, replicates = 5000, scenario = NULL,
    group = NULL, closed = FALSE, seed = NULL, store = NULL, client = NULL,
    keep_states = FALSE, resume = FALSE, overwrite = FALSE, progress = NULL) {
  call_public("forecast")
}

mp_hindcast <- function(models, survey = NULL, last_year = NULL, horizon = NULL,
    replicates = 5000, chains = 4, draws = NULL, seed = NULL, client = NULL,
    progress = NULL) {
  call_public("hindcast")
}

mp_indicator <- function(fits, base_year = NULL) {
  call_public("indicator")
}

mp_least_cost <- function(sites, raster, resistance = NULL, cutoff_km = NULL,
    client = NULL, progress = NULL) {
  call_public("least_cost")
}

mp_open <- function(store, partial = FALSE) {
  call_public("open")
}

mp_persistence <- function(forecast, threshold = NULL) {
  call_public("persistence")
}

mp_plan_visits <- function(fit, budget, cost = NULL, seed = NULL) {
  call_public("plan_visits")
}

mp_power <- function(fit, decline = 0.3, years = 10, sites = NULL, visits = NULL,
    seed = NULL, simulations = 1000) {
  call_public("power")
}

mp_predict <- function(fit, newdata = NULL, variables = NULL, draws = 4000) {
  call_public("predict")
}

mp_rank_sites <- function(fit, by = NULL, sites = NULL, draws = NULL, years = 50,
    replicates = 500, species = NULL, seed = NULL, client = NULL, progress = NULL) {
  call_public("rank_sites")
}

mp_read_matrix <- function(source, layer = NULL, encoding = NULL, decimal = NULL) {
  call_public("read_matrix")
}

mp_read_scenarios <- function(source) {
  call_public("read_scenarios")
}

mp_read_sites <- function(source, id = NULL, area = NULL, area_unit = "ha", crs = NULL,
    coordinate_unit = NULL, layer = NULL, columns = NULL, rasters = NULL,
    encoding = NULL, decimal = NULL) {
  call_public("read_sites")
}

mp_read_survey <- function(source, sites = NULL, columns = NULL, species = NULL,
    visits_per_year = NULL, covariates = NULL, layer = NULL, date_format = NULL,
    crs = NULL, snap_km = NULL, encoding = NULL, decimal = NULL, season_start = NULL,
    no_visit = NULL, effort = NULL, effort_columns = NULL, effort_layer = NULL,
    occasion = NULL, min_confidence = NULL, path_pattern = NULL, dims = NULL,
    yearly = NULL, yearly_columns = NULL, yearly_layer = NULL, states = FALSE,
    day_start = NULL, time_zone = NULL, counts = FALSE) {
  call_public("read_survey")
}

mp_recommend <- function(survey, group = NULL) {
  call_public("recommend")
}

mp_red_list <- function(fit, generation_years, replicates = 8000, seed = NULL,
    client = NULL, progress = NULL) {
  call_public("red_list")
}

mp_resume <- function(store, draws = NULL, groups = NULL, client = NULL,
    progress = NULL) {
  call_public("resume")
}

mp_sample <- function(model, survey, chains = 4, draws = NULL, warmup = NULL,
    seed = NULL, groups = NULL, store = NULL, client = NULL, resume = FALSE,
    overwrite = FALSE, progress = NULL) {
  call_public("sample")
}

mp_simulate <- function(model, survey, parameters, seed = NULL) {
  call_public("simulate")
}

mp_split_variance <- function(fit, years = 100, draws = 500, replicates = 10,
    scenario = NULL, seed = NULL, client = NULL, progress = NULL) {
  call_public("split_variance")
}

mp_summary <- function(fit, variables = NULL, stationarity = FALSE) {
  call_public("summary")
}

mp_surprise <- function(earlier, survey, replicates = 5000, seed = NULL, client = NULL,
    progress = NULL) {
  call_public("surprise")
}

mp_survey_precision <- function(source, survey = NULL, parameters = NULL, sites = NULL,
    years = NULL, visits = NULL, simulations = 30, method = NULL, draws = 500,
    seed = NULL, client = NULL, progress = NULL) {
  call_public("survey_precision")
}

mp_trend <- function(fit, years = NULL, group = NULL) {
  call_public("trend")
}

mp_visits_needed <- function(fit, newdata = NULL, confidence = 0.95, occupancy = NULL) {
  call_public("visits_needed")
}

mp_write <- function(obj, path, overwrite = FALSE) {
  call_public("write")
}

mp_write_report <- function(fit, path, forecast = NULL, ranking = NULL, tables = NULL,
    title = NULL, check = TRUE, track_record = NULL, overwrite = FALSE) {
  call_public("write_report")
}

mp_plot_check <- function(result, quantity = "occupancy", against = "year",
    species = NULL) {
  call_public("plot.check")
}

mp_plot_community <- function(fit, coefficient = NULL) {
  call_public("plot.community")
}

mp_plot_detections <- function(source, species = NULL) {
  call_public("plot.detections")
}

mp_plot_effect <- function(fit, variables, against = NULL, at = NULL, species = NULL) {
  call_public("plot.effect")
}

mp_plot_effort <- function(source, species = NULL) {
  call_public("plot.effort")
}

mp_plot_extinction <- function(forecasts, threshold = NULL, species = NULL) {
  call_public("plot.extinction")
}

mp_plot_forecast <- function(forecasts, species = NULL, state = NULL) {
  call_public("plot.forecast")
}

mp_plot_hindcast <- function(result, model = NULL, survey = NULL, species = NULL) {
  call_public("plot.hindcast")
}

mp_plot_indicator <- function(result) {
  call_public("plot.indicator")
}

mp_plot_network <- function(source, color = NULL, year = NULL, species = NULL) {
  call_public("plot.network")
}

mp_plot_occupancy <- function(fit, species = NULL) {
  call_public("plot.occupancy")
}

mp_plot_prior_posterior <- function(fit, parameter) {
  call_public("plot.prior_posterior")
}

mp_plot_quantiles <- function(fit, parameter) {
  call_public("plot.quantiles")
}

mp_plot_raster <- function(prediction, variable = NULL, species = NULL) {
  call_public("plot.raster")
}

mp_plot_trace <- function(fit, parameter) {
  call_public("plot.trace")
}

mp_plot_trend <- function(fit, years = NULL, group = NULL, species = NULL) {
  call_public("plot.trend")
}

mp_prior_beta <- function(a, b) {
  call_public("priors.Beta")
}

mp_prior_gamma <- function(shape, rate) {
  call_public("priors.Gamma")
}

mp_prior_half_normal <- function(scale) {
  call_public("priors.HalfNormal")
}

mp_prior_inverse_gamma <- function(shape, scale) {
  call_public("priors.InverseGamma")
}

mp_prior_log_normal <- function(log_mean, log_sd) {
  call_public("priors.LogNormal")
}

mp_prior_log_uniform <- function(low, high) {
  call_public("priors.LogUniform")
}

mp_prior_logistic <- function(location = 0.0, scale = 1.0) {
  call_public("priors.Logistic")
}

mp_prior_normal <- function(mean, sd) {
  call_public("priors.Normal")
}

mp_prior_uniform <- function(low, high) {
  call_public("priors.Uniform")
}
