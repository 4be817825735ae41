"""Systems typed as they are printed give the R0 that is known in closed form."""

import math
import re

import numpy as np
import pytest

import calibrate
from calibrate.analysis.r0.readings import readings
from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.model import Vectorised, parse

VALUES = {"b": 0.9, "c": 0.4, "g": 0.2, "m": 0.05, "k": 0.3, "p": 0.35, "q": 0.6, "a": 0.02, "w": 0.07, "L": 0.1}
# Each has its equations, its infected compartments, and R0. Where there is a second reading, its R0 follows.
SYSTEMS = {
    "brackets round the whole": ("S' = L - S*(m + b*I); I' = (b*S - g - m)*I", "I", "b*L/m/(g+m)"),
    "growth in the bracket": ("S' = S*(m - b*I) - m*S^2; I' = I*(b*S - g)", "I", "b/g"),
    "a total that is defined": (
        "S' = m*N - b*S*I/N - m*S; I' = b*S*I/N - (g+m)*I; R' = g*I - m*R; N = S+I+R",
        "I",
        "b/(g+m)",
    ),
    "a total written out once": ("S' = -b*S*I/(S+I+R); I' = b*S*I/N - g*I; R' = g*I; N = S+I+R", "I", "b/g"),
    "a force written out once": (
        "S' = -f*S; I' = b*S*I + c*S*A - g*I; A' = g*I - k*A; f = b*I + c*A",
        "I, A",
        "b/g + c/k",
    ),
    "a net rate that is defined": ("S' = -net - m*I; I' = net; net = b*S*I - g*I", "I", "b/g"),
    "rates that are named": (
        "S' = L - b*S*I - m*S; E' = b*S*I - k1*E; I' = k*E - k2*I; k1 = k+m; k2 = g+m",
        "E, I",
        "b*L/m*k/(k+m)/(g+m)",
    ),
    "no equation for the susceptible": ("I' = b*I*(1 - I) - g*I", "I", "b/g"),
    "with the sign outside": ("I' = -(I - 1)*b*I - g*I", "I", "b/g"),
    "susceptibles by definition": (
        "E' = b*S*I/9 - k*E; I' = k*E - g*I; R' = g*I - w*R; S = 9 - E - I - R",
        "E, I",
        "b/g",
    ),
    "some immune from the start": ("I' = b*(1 - p - I)*I - g*I", "I", "b*(1-p)/g"),
    "an equation for the total": ("N' = L - m*N - a*I; I' = b*(N - I)*I - (g+m+a)*I", "I", "b*L/m/(g+m+a)"),
    "reinfection without S": ("I' = b*(1-I-R)*I + q*b*R*I - g*I; R' = g*I - q*b*R*I - w*R", "I", "b/g"),
    "two groups without S": ("x' = (1-x)*(b*x + c*y) - g*x; y' = (1-y)*(c*x + b*y) - g*y", "x, y", "(b+c)/g"),
    "vaccination at birth": (
        "S' = (1-p)*L - b*S*I - m*S; V' = p*L - m*V; I' = b*S*I - (g+m)*I",
        "I",
        "b*(1-p)*L/m/(g+m)",
    ),
    "a leaky vaccine": (
        "S' = m - b*S*I - (m+k)*S + w*V; V' = k*S - (1-q)*b*V*I - (m+w)*V; I' = b*(S + (1-q)*V)*I - (g+m)*I",
        "I",
        "b*(m+w+(1-q)*k)/(m+w+k)/(g+m)",
    ),
    "a reduced contact rate": ("S' = -(b-c)*S*I; I' = (b-c)*S*I - g*I", "I", "(b-c)/g"),
    "the same, multiplied out": ("S' = -b*S*I + p*b*S*I; I' = b*S*I - p*b*S*I - g*I", "I", "(1-p)*b/g"),
    "with a latent stage": ("S' = -(b-c)*S*I; E' = (b-c)*S*I - k*E; I' = k*E - g*I", "E, I", "(b-c)/g"),
    "with no S": ("I' = net*(1-I)*I - g*I; net = b - c", "I", "(b-c)/g"),
    "with no loss from S": ("S' = m*(1-S); I' = (b-c)*S*I - g*I", "I", "(b-c)/g"),
    "with a share on one side": ("S' = -b*(1-p)*S*I; I' = b*S*I - p*b*S*I - g*I", "I", "(1-p)*b/g"),
    "fast and slow progression": (
        "S' = m - f*S - m*S; E' = (1-p)*f*S - (k+m)*E; I' = p*f*S + k*E - (g+m)*I; f = b*I",
        "E, I",
        "b*(p + (1-p)*k/(k+m))/(g+m)",
    ),
    "shares that are named": ("S' = -b*S*I; A' = r*b*S*I - k*A; I' = p*b*S*I - g*I; r = 1-p", "A, I", "p*b/g"),
    "silent infection": (
        "S' = -b*S*(I + q*A); E' = b*S*(I + q*A) - k*E; I' = p*k*E - g*I; A' = (1-p)*k*E - c*A; R' = g*I + c*A",
        "E, I, A",
        "b*(p/g + q*(1-p)/c)",
    ),
    "durations": ("S' = -b*S*I; E' = b*S*I - E/5; I' = 0.7*E/5 - I/4; A' = 0.3*E/5 - A/4", "E, I, A", "b*0.7*4"),
    "survival of the latent": ("S' = -b*S*I; E' = b*S*I - k*E; I' = exp(-m/k)*k*E - g*I", "E, I", "b*exp(-m/k)/g"),
    "relapse": (
        "S' = m - b*S*I - m*S; I' = b*S*I - (g+m)*I + w*R; R' = g*I - (w+m)*R",
        "I, R",
        "b*(w+m)/((g+m)*(w+m) - g*w)",
    ),
    "treatment that fails": (
        "S' = m - b*S*I - m*S; E' = b*S*I + c*T*I - (m+k+w)*E + p*g*I; I' = k*E - (m+g)*I;"
        "T' = -c*T*I + w*E + (1-p)*g*I - m*T",
        "E, I",
        "b*k/((m+k+w)*(m+g) - k*p*g)",
    ),
    "exogenous reinfection": (
        "S' = m - b*S*I - m*S; E' = b*S*I - q*b*E*I - (k+m)*E; I' = q*b*E*I + k*E - g*I",
        "E, I",
        "b*k/(k+m)/g",
    ),
    "two strains": ("S' = m - b*S*I - c*S*J - m*S; I' = b*S*I - g*I; J' = c*S*J - m*J", "I, J", "max(b/g, c/m)"),
    "superinfection": ("S' = m - (b*I + c*J + m)*S; I' = b*S*I - g*I + w*I*J; J' = c*S*J - k*J - w*I*J", "I, J", "b/g"),
    "resistance": ("S' = m - (b*I + c*J + m)*S; I' = b*S*I - (g+w)*I; J' = c*S*J + w*I - k*J", "I, J", "b/(g+w)"),
    "saturating incidence": (
        "S' = L - b*S*I/(1 + a*I + q*S) - m*S; I' = b*S*I/(1 + a*I + q*S) - g*I",
        "I",
        "b*2/(1+q*2)/g",
    ),
    "exponential incidence": ("S' = -S*(1 - exp(-b*I)); I' = S*(1 - exp(-b*I)) - g*I", "I", "b/g"),
    "caution": ("S' = -(b - c*I/(1+I))*S*I; I' = (b - c*I/(1+I))*S*I - g*I", "I", "b/g"),
    "saturating treatment": ("S' = -b*S*I; I' = b*S*I - g*I - k*I/(1+I); R' = g*I + k*I/(1+I)", "I", "b/(g+k)"),
    "crowding": ("S' = c*(S+I) - (m + k*(S+I))*S - b*S*I; I' = b*S*I - (m + k*(S+I))*I", "I", "b*(c-m)/k/c"),
    "crowding of a part": ("S' = c*S - k*S^2 - b*S*I; I' = b*S*I - (m + k*S)*I", "I", "b*c/k/(m+c)"),
    "logistic hosts": ("S' = c*S*(1 - (S+I)/3) - b*S*I; I' = b*S*I - g*I", "I", "3*b/g"),
    "tracing": (
        "S' = -(b*c + c*q*(1-b))*S*I + w*Q; Q' = (1-b)*c*q*S*I - w*Q; E' = b*c*(1-q)*S*I - k*E;"
        "H' = b*c*q*S*I - k*H; I' = k*E - g*I",
        "E, H, I",
        "b*c*(1-q)/g",
    ),
    "shares of a population that dies": (
        "S' = m*(1-S) - (b-a)*S*I; I' = b*S*I - (g+m)*I - a*I*(S+R); R' = g*I - m*R + a*I*R",
        "I",
        "b/(g+m+a)",
    ),
    "scaled time": ("I' = (b*(1-I) - 1)*I", "I", "b"),
    "a total with the sign outside": ("I' = -b*(I - 3)*I - g*I", "I", "3*b/g"),
    "progression while there is room": ("S' = -b*S*I; E' = b*S*I - k*E; I' = k*E*(1 - I/3) - g*I", "E, I", "b/g"),
    "predation": ("S' = m*(1-S) - b*S*I; I' = b*S*I - g*I - k*I*P; P' = L - m*P + q*k*I*P", "I", "b/(g+2*k)"),
    "travel": (
        "S' = m*(1-S) - b*S*I; T' = m*(1-T) - b*T*J; I' = b*S*I - g*I + w*(J-I); J' = b*T*J - g*J + w*(I-J)",
        "I, J",
        "b/g",
    ),
    "coinfection": (
        "S' = m - (f+h+m)*S; I' = f*S - h*I - g*I + k*C; J' = h*S - f*J - k*J + g*C; C' = h*I + f*J - (g+k)*C;"
        "f = b*(I+C); h = c*(J+C)",
        "I, J, C",
        "b/g",
    ),
    "a tally": ("C' = b*S*I; S' = -b*S*I; I' = b*S*I - g*I", "I", "b/g"),
    "burial": (
        "S' = -(b*I + c*D)*S; I' = (b*I + c*D)*S - g*I; D' = p*g*I - k*D; R' = (1-p)*g*I",
        "I, D",
        "b/g + c*p/k",
    ),
    "importation": ("S' = m - b*S*(I + a) - m*S; I' = b*S*(I + a) - g*I", "I", "b/g"),
    "a switch": ("S' = -b*S*I; I' = ifelse(t < 5, b*S*I - g*I, b*S*I - k*I) - m*I", "I", "b/(g+m)"),
    "mosquitoes with no S": ("S' = -b*S*y; I' = b*S*y - g*I; y' = c*I*(1-y) - k*y", "I, y", "sqrt(b*c/g/k)"),
    "water": ("S' = -b*S*W/(q+W); I' = b*S*W/(q+W) - g*I; W' = c*I - k*W", "I, W", "b*c/q/g/k", "sqrt(b*c/q/g/k)"),
    "virus": (
        "S' = m - m*S - b*S*V; I' = b*S*V - g*I; V' = 50*g*I - k*V - b*S*V",
        "I, V",
        "50*b/(k+b)",
        "sqrt(50*b/(k+b))",
    ),
    "bacteria that grow": (
        "S' = -b*S*W; I' = b*S*W - g*I; W' = w*W*(1 - W/5) + c*I - k*W",
        "I, W",
        "b*c/g/(k-w)",
        "(w/k + sqrt((w/k)^2 + 4*b*c/g/k))/2",
    ),
    "infected immigrants": ("S' = -b*S*I; I' = b*S*I + (a - g)*I", "I", "b/(g-a)", "(b+a)/g"),
    "vertical transmission": (
        "S' = m - p*m*I - b*S*I - m*S; I' = b*S*I + p*m*I - (g+m)*I",
        "I",
        "(b+p*m)/(g+m)",
        "b/(g+m-p*m)",
    ),
    "the same, by births": (
        "S' = m*(S+R) + (1-p)*m*I - b*S*I - m*S; I' = b*S*I + p*m*I - (g+m)*I; R' = g*I - m*R",
        "I",
        "(b+p*m)/(g+m)",
        "b/(g+m-p*m)",
    ),
    "the same, into latency": (
        "S' = m*(N - p*I) - b*S*I - m*S; E' = b*S*I + p*m*I - (k+m)*E; I' = k*E - m*I; N = S+E+I",
        "E, I",
        "(b+p*m)*k/(k+m)/m",
        "b*k/((k+m)*m - k*p*m)",
    ),
    "the same, by the share that escapes": (
        "S' = L + p*a*I - b*S*I - m*S; I' = b*S*I + (1-p)*a*I - g*I",
        "I",
        "b*2/(g-(1-p)*a)",
        "(b*2 + (1-p)*a)/g",
    ),
}


def typed(equations, infected):
    names = re.findall(r"(\w+)'", equations)
    lines = [f"{name} = {value}" for name, value in VALUES.items()] + [f"infected = {infected}"] * bool(infected)
    return "\n".join([equations, *lines, *(f"{name}(0) = {int(name in 'SN')}" for name in names)])


def number(formula):
    return float(Vectorised([parse(formula, VALUES)])(VALUES)[0])


@pytest.mark.parametrize("name", SYSTEMS)
def test_r0_is_the_closed_form_and_only_a_real_choice_is_raised(name):
    equations, infected, formula, *other = SYSTEMS[name]
    model = calibrate.load_model(typed(equations, infected))
    assert Reproduction(model).numbers({})[0] == pytest.approx(number(formula), rel=1e-7)
    found = [each.R0 for each in readings(model)[1:]]
    assert bool(found) == bool(other) and all(pytest.approx(number(each), rel=1e-7) in found for each in other)
    bare = calibrate.load_model(typed(equations, ""))
    rng = np.random.default_rng(0)
    point = {each: rng.uniform(0.1, 9, 5) for each in [*model.compartments, *model.parameters, "t"]}
    derived, printed = (Vectorised(list(each.rates.values()))(point) for each in (model, bare))
    assert not model.equations and np.allclose(derived, printed, rtol=1e-12, atol=1e-12)


GHANA = """
Sm' = Lambda_m − (g + mu_m)*Sm
Em' = g*Sm − (alpha_m + mu_m)*Em
Im' = alpha_m*Em − (mu_m + delta_m)*Im
f = a*beta_mh*Im/N,  g = a*beta_hm*I/N
a = 0.4, beta_mh = 0.42, beta_hm = 0.0655, mu_h = 1/(60·365), alpha_h = 1/14, gamma = 1/7, delta_h = 2.7e-6
omega = 1/90, mu_m = 0.03, alpha_m = 1/11, delta_m = 0.06
N0 = 21119910, Lambda_h = 0.00005079*N0, Lambda_m = 0.071*N0
S(0) = 14270701, E(0) = 18718, I(0) = 3416033, R(0) = 3414458, Sm(0) = 24878462, Em(0) = 927401, Im(0) = 40209136
infected = E, I, Em, Im
"""
WEDAJO = """
dSh/dt = π_h − β_h*Sh*Iv − α_h*Sh
dIh/dt = β_h*Sh*Iv + (δ_h − ρ_h − γ_h − α_h)*Ih
dRh/dt = γ_h*Ih − α_h*Rh
dSv/dt = pi_v − β_v*Sv*Ih − α_v*Sv
dIv/dt = β_v*Sv*Ih − α_v*Iv
α_h = 0.05, β_h = 0.01, γ_h = 0.9, β_v = 0.005
Sh(0) = 120, Ih(0) = 20, Rh(0) = 18, Sv(0) = 110, Iv(0) = 240
infected = Ih, Iv
"""
PAPERS = {
    "ghana-seirs": (
        """S' = Lambda_h + omega*R − (f + mu_h)*S
        E' = f*S − (alpha_h + mu_h)*E
        I' = alpha_h*E − (gamma + mu_h + delta_h)*I
        R' = gamma*I − (omega + mu_h)*R
        N = S + E + I + R"""
        + GHANA,
        0.739694,
    ),
    "ghana-speitr": (
        """S' = (1 − psi)*Lambda_h + omega*R − (f + L + mu_h)*S
        P' = psi*Lambda_h + L*S + kappa*R − (theta*f + mu_h)*P
        E' = f*(S + theta*P) − (alpha_h + mu_h)*E
        I' = alpha_h*E − (gamma + tau + mu_h + delta_h)*I
        T' = tau*I − (eta + mu_h)*T
        R' = gamma*I + eta*T − (omega + kappa + mu_h)*R
        N = S + P + E + I + T + R
        psi = 0.11, theta = 0.475, L = 0.0833, tau = 0.01, eta = 0.00722, kappa = 1 − omega
        P(0) = 11214672, T(0) = 8194525"""
        + GHANA,
        0.492980,
    ),
    "sir-si-immigration": (WEDAJO + "π_h = 10, pi_v = 25, δ_h = 0.001, α_v = 2, ρ_h = 0.01", 0.255288),
    "its second set": (WEDAJO + "π_h = 2.5, pi_v = 125, δ_h = 0.1, α_v = 0.06, ρ_h = 0.001", 10.09971),
    "sir": (
        """S'(t) = Λ − β*S(t)*I(t) − μ*S(t),
        I'(t) = β*S(t)*I(t) − (Ω + α + μ)*I(t),
        R'(t) = α*I(t) − μ*R(t).
        Λ = 1.2, β = 0.00638, α = 0.0035, μ = 0.01146, Ω = 0.0068, S(0) = 0.89, I(0) = 0.07, R(0) = 0.02
        infected = I""",
        0.00638 * 1.2 / (0.01146 * (0.0068 + 0.0035 + 0.01146)),
    ),
    "sir-si": (
        """Sₕ′ = Λₕ − βₕ·Sₕ·Iᵥ − μₕ·Sₕ
        Iₕ′ = βₕ·Sₕ·Iᵥ − (Ωₕ + αₕ + μₕ)·Iₕ
        Rₕ′ = αₕ·Iₕ − μₕ·Rₕ
        Sᵥ′ = Λᵥ − βᵥ·Sᵥ·Iₕ − μᵥ·Sᵥ
        Iᵥ′ = βᵥ·Sᵥ·Iₕ − μᵥ·Iᵥ
        Λₕ = 1.2, βₕ = 0.00638, αₕ = 0.0035, μₕ = 0.01146, Ωₕ = 0.0068, Λᵥ = 0.7, βᵥ = 0.00696, μᵥ = 0.05
        Sₕ(0) = 0.89, Iₕ(0) = 0.07, Rₕ(0) = 0.02, Sᵥ(0) = 1, Iᵥ(0) = 0.1
        infected = Iₕ, Iᵥ""",
        7.735045,
    ),
    "seir-sei": (
        """Sh' = mu_h*Nh − beta_h*Sh*Iv − mu_h*Sh;        Sv' = mu_v*Nv − beta_v*Sv*Ih − mu_v*Sv
        Eh' = beta_h*Sh*Iv − (sigma_h + mu_h)*Eh;         Ev' = beta_v*Sv*Ih − (sigma_v + mu_v)*Ev
        Ih' = sigma_h*Eh − (gamma_h + mu_h)*Ih;           Iv' = sigma_v*Ev − mu_v*Iv
        Rh' = gamma_h*Ih − mu_h*Rh
        mu_h = 0.02, mu_v = 0.2, gamma_h = 0.1, beta_h = 0.0001, beta_v = 0.001, sigma_h = 0.1, sigma_v = 0.2
        Nh = 1000, Nv = 5000, Sh(0) = Nh - 1, Ih(0) = 1, Sv(0) = Nv, Eh(0) = Rh(0) = Ev(0) = Iv(0) = 0
        infected = Eh, Ih, Ev, Iv""",
        2.946278,
    ),
    "seirs-si": (
        """Sh' = Lambda_h − beta_h*Sh*Im + omega*Rh − mu_h*Sh
        Eh' = beta_h*Sh*Im − (alpha_h + mu_h)*Eh
        Ih' = alpha_h*Eh − (gamma_h + mu_h + delta_h)*Ih
        Rh' = gamma_h*Ih − (omega + mu_h)*Rh
        Sm' = Lambda_m − beta_m*Sm*Ih − mu_m*Sm
        Im' = beta_m*Sm*Ih − mu_m*Im
        Lambda_h = 0.05, beta_h = 0.005, mu_h = 0.0000548, omega = 0.01, alpha_h = 0.0588235294, gamma_h = 0.05
        delta_h = 0.001, Lambda_m = 100, beta_m = 0.004, mu_m = 0.0666667
        Sh(0) = 900, Sm(0) = 1500, Im(0) = 1, Eh(0) = Ih(0) = Rh(0) = 0
        infected = Eh, Ih, Im""",
        89.63555,
    ),
    "ross-macdonald": (
        """x' = m*a*b*y*(1 − x) − r*x
        y' = a*c*x*(1 − y) − mu*y
        m = 2, a = 0.3, b = 0.5, c = 0.4, r = 0.01, mu = 0.1, x(0) = 0.01, y(0) = 0, infected = x, y""",
        math.sqrt(2 * 0.3**2 * 0.5 * 0.4 / (0.01 * 0.1)),
    ),
}
CHITNIS = """
Sh' = Lambda_h + psi_h*Nh + rho_h*Rh − (f + dh)*Sh;     Sv' = psi_v*Nv − (g + dv)*Sv
Eh' = f*Sh − (nu_h + dh)*Eh;                            Ev' = g*Sv − (nu_v + dv)*Ev
Ih' = nu_h*Eh − (gamma_h + delta_h + dh)*Ih;            Iv' = nu_v*Ev − dv*Iv
Rh' = gamma_h*Ih − (rho_h + dh)*Rh
z = sigma_v*sigma_h/(sigma_v*Nv + sigma_h*Nh); f = z*beta_hv*Iv; g = z*(beta_vh*Ih + beta_vr*Rh)
dh = mu_1h + mu_2h*Nh; dv = mu_1v + mu_2v*Nv; Nh = Sh + Eh + Ih + Rh; Nv = Sv + Ev + Iv
Lambda_h = 0.033, psi_h = 1.1e-4, psi_v = 0.13, sigma_v = 0.5, sigma_h = 19, beta_hv = 0.022, beta_vh = 0.48
beta_vr = 0.048, nu_h = 0.1, nu_v = 0.091, gamma_h = 0.0035, delta_h = 9e-5, rho_h = 5.5e-4
mu_1h = 1.6e-5, mu_2h = 3e-7, mu_1v = 0.033, mu_2v = 2e-5
Sh(0) = 500, Eh(0) = 10, Ih(0) = 30, Rh(0) = 0, Sv(0) = 4000, Ev(0) = 100, Iv(0) = 50
infected = Eh, Ih, Rh, Ev, Iv
"""


@pytest.mark.parametrize("name", PAPERS)
def test_each_source_paper_gives_its_known_r0(name):
    text, known = PAPERS[name]
    model = calibrate.load_model(text)
    assert Reproduction(model).numbers({})[0] == pytest.approx(known, rel=2e-6)
    assert bool(readings(model)) == text.startswith(WEDAJO)


def test_chitnis_gives_the_published_r0_and_the_flows_of_the_bundled_file():
    model, bundled = calibrate.load_model(CHITNIS), calibrate.load_model("chitnis")
    found = Reproduction(model).numbers({})[0]
    assert round(found, 1) == 4.4 and found == pytest.approx(Reproduction(bundled).numbers({})[0], rel=1e-9)
    arrows = [
        {(flow.origin, flow.destination, flow.new_infection) for flow in each.flows.values()}
        for each in (model, bundled)
    ]
    assert arrows[0] == arrows[1] and len(model.flows) == len(arrows[0])
    assert (model.file.flows["Sv_to_Ev"].rate, model.file.flows["Sh_to_Eh"].rate) == ("Sv*g", "Sh*f")
