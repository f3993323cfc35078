"""Numbers that releases gave. They detect change; the other tests say what is right."""

import numpy as np
import pytest

import mvdensity as mv

PLANE = mv.Model(
    lambda t, x, mu: mu.convolve(lambda z: -z * np.exp(-(z**2).sum(axis=1, keepdims=True)), x),
    lambda t, x, mu: np.stack([np.cos(x), 0.5 + 0 * x, t * np.tanh(x)], axis=2),
    mv.Normal([0, 1], [1, 0.5]),
)
MODELS = {
    "linear": mv.models.linear(),
    "double_layer": mv.models.double_layer(),
    "tent": mv.models.double_layer_tent(initial=mv.Dirac()),
    "burgers": mv.models.burgers(),
    "density": mv.Model(lambda t, x, mu: -x, lambda t, x, mu: 0.3 * x, mv.Density(np.exp, 0, 1)),
    "plane": PLANE,
}


def numbers(name):
    particles = mv.simulate(MODELS[name], 2000, horizon=1, steps=20, seed=7)
    x = particles[[0, 1000]]
    chosen = mv.lepski(particles, x, order=5, penalty=0.01)
    kde = mv.kde(particles, x, order=3, bandwidth=0.3)
    return [*particles[[0, -1], -1], particles.std(), *kde, *chosen.density, *chosen.candidate]


# fmt: off
RELEASED = {  # by 6c9c6d6
    "linear": [4.1115366201, 3.5618740705, 0.7037514577, 0.1502669221, 0.5393059632,
        0.1258783155, 0.5337619646, 1, 4],
    "double_layer": [2.1825730324, 0.4454376717, 1.3246506713, 0.0648424982, 0.3169325235,
        0.0641540929, 0.3135146461, 6, 3],
    "tent": [1.6709516276, 1.0947727490, 0.5741186165, 0.2089480364, 0.8551446138,
        0.1938918399, 0.8838252331, 2, 2],
    "burgers": [1.6192400542, 0.1922981104, 0.6437449926, 0.1650689150, 0.5422169420,
        0.1735545718, 0.5359460490, 5, 6],
    "density": [0.0400895387, 0.1644331370, 0.1253299733, 1.4350034943, 1.3415711065,
        1.7083047816, 1.1848410199, 1, 1],
    "plane": [2.4377234536, -0.3393496336, 1.2656845979, 0.0501801144, 0.1184610739,
        0.0475244889, 0.1172124352, 6, 2],
}
# fmt: on


@pytest.mark.parametrize("name", MODELS)
def test_simulate_kde_and_lepski_keep_their_numbers(name):
    accuracy = 1e-6 if name == "plane" else 1e-8
    assert numbers(name) == pytest.approx(RELEASED[name], abs=accuracy, rel=0)


def walled(t, x, mu):
    return mu.convolve(lambda z: -np.sin(z), x) + 0.5 * (t <= 0.3) - x / 2


def uneven(t, x, mu):
    return 0.8 + 0.2 * np.cos(x)


DOMAINS = {
    "line": None,
    "circle": mv.Circle(-np.pi, np.pi),
    "half line": mv.Interval(0, np.inf),
    "strip": [mv.Interval(-0.5, 1.5), mv.Circle(0, 2 * np.pi)],
}


def later_numbers(case):
    name, scheme, noise = case.split(", ")
    domain = DOMAINS[name]
    model = mv.Model(walled, uneven, mv.Normal([0.5] * (2 if name == "strip" else 1), 0.5), domain)
    particles = mv.simulate(model, 500, horizon=1, steps=20, seed=7, scheme=scheme, noise=noise)
    x, weights = particles[:1], np.exp(particles[:, 0])
    kde = mv.kde(particles, x, order=3, bandwidth=0.3, domain=domain, weights=weights)
    chosen = mv.lepski(particles, x, order=5, penalty=0.01, domain=domain)
    return [particles[-1, 0], particles.std(), *kde, *chosen.density]


RELEASED_LATER = {  # by e1f8b49
    "line, euler, independent": [0.6526817054, 0.6021441162, 0.3165638265, 0.5277461118],
    "line, euler, stratified": [1.1141673795, 0.6120554858, 0.6452889557, 0.6111681750],
    "line, tamed, independent": [0.6505712242, 0.6164545883, 0.3055833610, 0.5189810969],
    "line, tamed, stratified": [0.4330625825, 0.6272471627, 0.2312566706, 0.4498136401],
    "line, heun, independent": [0.6295249618, 0.5923677121, 0.3302718626, 0.5389953463],
    "line, heun, stratified": [0.6633172690, 0.6019336379, 0.6295850294, 0.6322796319],
    "circle, euler, independent": [0.6526817054, 0.6021441162, 0.3165638265, 0.5277461213],
    "circle, euler, stratified": [1.1141673795, 0.6120554858, 0.6452889557, 0.6111681750],
    "circle, tamed, independent": [0.6505712242, 0.6164545883, 0.3055833610, 0.5189811114],
    "circle, tamed, stratified": [0.4330625825, 0.6272471627, 0.2312566706, 0.4498136714],
    "circle, heun, independent": [0.6295249618, 0.5923677121, 0.3302718626, 0.5389953540],
    "circle, heun, stratified": [0.6633172690, 0.6019336379, 0.6295850294, 0.6322796319],
    "half line, euler, independent": [0.6317219333, 0.4193487195, 0.0217308704, -0.0022822041],
    "half line, euler, stratified": [0.9207487303, 0.4316918386, 0.4679575632, 0.7751757206],
    "half line, tamed, independent": [0.2020557045, 0.4369976628, 0.7056186609, 0.5445667289],
    "half line, tamed, stratified": [0.7782140213, 0.4400634009, 0.6429812212, 0.7980080652],
    "half line, heun, independent": [0.5447007630, 0.4205012195, 0.5986160300, 0.3645276205],
    "half line, heun, stratified": [1.0505185785, 0.4239704105, 0.3666328186, 0.6626849012],
    "strip, euler, independent": [0.4785312990, 1.9497254318, 0.1702892451, 0.1382017094],
    "strip, euler, stratified": [1.2972609497, 1.9278534596, 0.0834006690, 0.0817279596],
    "strip, tamed, independent": [-0.4228487377, 1.9600096176, 0.1595643922, 0.2117902506],
    "strip, tamed, stratified": [-0.1396540357, 1.9524736393, 0.1143068781, 0.0688869061],
    "strip, heun, independent": [-0.1709340936, 1.9483521671, 0.1494147644, 0.0919894914],
    "strip, heun, stratified": [0.0189773646, 1.9387472733, 0.0534680824, 0.1393775159],
}


@pytest.mark.parametrize("case", RELEASED_LATER)
def test_so_do_domains_schemes_stratified_noise_and_weights(case):
    accuracy = 1e-6 if case.startswith("strip") else 1e-8
    assert later_numbers(case) == pytest.approx(RELEASED_LATER[case], abs=accuracy, rel=0)


def own_euler(step, x):
    mu = step.measure(x)
    shock = np.einsum("ndm,nm->nd", step.diffusion(step.t, x, mu), step.dW)
    return x + step.h * step.drift(step.t, x, mu) + shock


def own_midpoint(step, x):
    mu = step.measure(x)
    middle = x + step.h / 2 * step.drift(step.t, x, mu)
    return step.move(x, step.drift(step.t + step.h / 2, middle, step.measure(middle)), mu)


def sample_two_groups(rng, n):
    return rng.normal(0.5, 0.2, (n, 1)) + np.resize([0.0, 1.0], (n, 1))


OWN_SCHEMES = {"own_euler": own_euler, "own_midpoint": own_midpoint}
START = mv.Normal(0.5, 0.5)
FURTHER_MODELS = {
    "line": mv.Model(walled, uneven, START),
    "half line": mv.Model(walled, uneven, START, DOMAINS["half line"]),
    "strip": mv.Model(walled, uneven, mv.Normal([0.5, 0.5], 0.5), DOMAINS["strip"]),
    "sampler": mv.Model(walled, 1.0, sample_two_groups),
    "lattice": mv.Model(walled, 1.0, lambda rng, n: np.linspace(0, 1, n)),
    "common noise": mv.Model(walled, uneven, mv.Normal([0, 1]), common_noise=[[0.3], [0.1]]),
    "jumps": mv.Model(
        walled, 0.5, START, jumps=mv.Jumps(2.0, lambda rng, t, x, mu: rng.normal(-x / 2))
    ),
    "linear flux": mv.Model(
        lambda t, x, mu: 0.5 * mu.flux - x,
        lambda t, x, mu: np.sqrt(2 + 0.1 * mu.flux),
        START,
        mv.Interval(-np.inf, 2, walls=mv.Reset(1)),
    ),
}


def compute_scheme_numbers(case):
    name, scheme, noise = case.split(", ")
    options = {"scheme": OWN_SCHEMES.get(scheme, scheme), "noise": noise}
    particles = mv.simulate(FURTHER_MODELS[name], 500, horizon=1, steps=20, seed=7, **options)
    return [particles[0, 0], particles[-1, -1], particles.std()]


RELEASED_SCHEMES = {  # by a47c226
    "line, own_euler, independent": [0.0434764231, 0.6526817054, 0.6021441162],
    "line, own_euler, coupled": [0.8853126250, 0.7474604506, 0.6296878932],
    "line, own_midpoint, independent": [0.0224204020, 0.6314775841, 0.6082023635],
    "line, own_midpoint, coupled": [0.8751308798, 0.7434972164, 0.6359039198],
    "line, milstein, independent": [0.0349422345, 0.6561554524, 0.6019365255],
    "line, milstein, coupled": [0.8707033166, 0.7510878544, 0.6298131522],
    "line, split_step, independent": [0.0413174185, 0.6475951362, 0.6177409140],
    "line, split_step, coupled": [0.9037239453, 0.7826901846, 0.6461202114],
    "half line, own_euler, independent": [2.1216773897, 0.6317219333, 0.4193487195],
    "half line, own_euler, coupled": [0.9668773354, 0.7983091165, 0.4230095321],
    "half line, own_midpoint, independent": [0.2843316584, 0.7155591616, 0.4222977064],
    "half line, own_midpoint, coupled": [0.9587563324, 0.7979542941, 0.4231108312],
    "half line, milstein, independent": [0.3525347089, 0.2157350504, 0.4154502420],
    "half line, milstein, coupled": [0.9528424116, 0.8008296904, 0.4217921853],
    "half line, split_step, independent": [0.8576569691, 0.3011063240, 0.4156781939],
    "half line, split_step, coupled": [0.9838100467, 0.8349163940, 0.4330967710],
    "line, euler, coupled": [0.8853126250, 0.7474604506, 0.6296878932],
    "line, heun, coupled": [0.8705933462, 0.7434315366, 0.6197690983],
    "line, milstein, stratified": [0.2674088400, 0.2469206204, 0.6118359251],
    "strip, milstein, coupled": [0.7980538595, 6.0708343903, 1.9369965000],
    "strip, split_step, independent": [0.4710865316, 5.6452015516, 1.9819426207],
    "sampler, euler, independent": [0.1151959811, 1.1114414705, 0.6489277261],
    "sampler, heun, coupled": [1.2346917716, 1.1973409300, 0.6501020154],
    "sampler, tamed, stratified": [0.0526769569, 0.5367071499, 0.6712852066],
    "lattice, euler, independent": [-0.2804031284, 0.5306509922, 0.6192132064],
    "lattice, heun, coupled": [0.6143748689, 0.8464405678, 0.6122590315],
    "lattice, tamed, stratified": [-0.2058457352, 0.5128793627, 0.6469646852],
    "common noise, euler, independent": [1.0908068128, 0.3527215420, 0.7978212161],
    "common noise, heun, coupled": [0.2974219866, 0.4490904592, 0.7766883862],
    "common noise, tamed, stratified": [-0.6136210060, -0.2960298529, 0.8334779251],
    "jumps, euler, independent": [-0.8258348802, -0.1018038297, 0.8096646349],
    "jumps, heun, coupled": [-1.4750785483, 0.5462823128, 0.8237866068],
    "jumps, tamed, stratified": [-0.8668763919, -0.2224515046, 0.8606029375],
    "linear flux, euler, independent": [0.8733264122, -1.3202160859, 0.8205160724],
    "linear flux, heun, coupled": [0.9095697813, 0.0877299406, 0.8633682345],
    "linear flux, tamed, stratified": [0.6388318192, 0.6058501566, 0.8336945394],
}


@pytest.mark.parametrize("case", RELEASED_SCHEMES)
def test_so_do_own_schemes_milstein_split_step_coupled_noise_and_further_terms(case):
    accuracy = 1e-6 if case.startswith(("strip", "common noise")) else 1e-8
    assert compute_scheme_numbers(case) == pytest.approx(
        RELEASED_SCHEMES[case], abs=accuracy, rel=0
    )
