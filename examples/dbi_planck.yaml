# DBI inflation against Planck's measured shape, with Gaussian priors on A_s and n_s. Run it with
#
#     BINNED_SHAPE=path/to/binned_shape_data.npz cobaya-run examples/dbi_planck.yaml

theory:
  pyprimodal.cobaya.Inflation:
    scenario: dbi  # V = V0 (1 - beta phi^2 / 6) and f = lam / phi^4, with the pivot at phi = 0.445

likelihood:
  pyprimodal.cobaya.PlanckShape:
    path: ${BINNED_SHAPE}
  # Cobaya's priors cannot depend on a computed parameter, so these two are likelihoods.
  amplitude:
    external: "lambda A_s: -0.5 * ((np.log(1e10 * A_s) - 3.044) / 0.014) ** 2"
  tilt:
    external: "lambda n_s: -0.5 * ((n_s - 0.9649) / 0.0042) ** 2"

params:
  # V0, beta and lam are tightly tied by the data. So the chain samples the slow-roll estimates of
  # ln(1e10 A_s), n_s and 1 / c_s^2, which are nearly independent. The likelihoods see exact values.
  logA0:
    prior: {min: 2.7, max: 3.4}
    ref: {dist: norm, loc: 3.04, scale: 0.01}
    proposal: 0.014
    drop: true
  ns0:
    prior: {min: 0.94, max: 0.985}
    ref: {dist: norm, loc: 0.965, scale: 0.003}
    proposal: 0.004
    drop: true
  u:  # A flat prior on it is nearly flat in fnl.
    prior: {min: 10, max: 800}
    ref: {min: 40, max: 150}
    proposal: 70
    drop: true

  # With N = 4 / (1 - ns0): A_s = N^4 / (4 pi^2 lam (1 - c_s^2)), beta = 3 sqrt(u - 1) / N, and
  # H = N phi / sqrt(lam).
  lam:
    value: "lambda logA0, ns0, u: (4 / (1 - ns0))**4 / (4e-10 * np.pi**2 * np.exp(logA0) * (1 - 1 / u))"
    latex: \lambda
  beta:
    value: "lambda ns0, u: 0.75 * (1 - ns0) * np.sqrt(u - 1)"
    latex: \beta
  V0:
    value: "lambda ns0, lam, beta: 3 * (4 / (1 - ns0) * 0.445)**2 / lam / (1 - beta * 0.445**2 / 6)"
    latex: V_0
  phi_start: 0.36  # early enough for the whole prior

  A_s: {latex: A_s}
  n_s: {latex: n_s}
  c_s: {latex: c_s}
  fnl: {latex: 'f_{\rm NL}'}

sampler:
  mcmc:
    Rminus1_stop: 0.02
    proposal_scale: 1.9

output: chains/dbi_planck
