import contextlib
import functools
import gc
import itertools
from unittest import mock

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.opcua.bench import VALUES, Bench, Loop, make_site
from tests.opcua.faulty_server import FaultyServer
from tests.opcua.simulator_dcs import SimulatorDcs
from tests.support.dcs import SECURE, NodeDcs
from tests.support.programs import free_port

PASSWORD = "Tr0ub4dor & häst"


@pytest.fixture(scope="package", autouse=True)
def few_keys():
    """Making an RSA key takes a tenth of a second, and no test needs more than four that differ."""
    key = functools.cache(lambda _, make=rsa.generate_private_key: make(65537, 2048))
    turns = itertools.cycle(range(4))
    with mock.patch.object(rsa, "generate_private_key", lambda **_: key(next(turns))):
        yield


@contextlib.contextmanager
def long_lived():
    """An asyncua server is a great many objects, which the garbage collector would search over and over."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="package")
def loop():
    loop = Loop()
    yield loop
    loop.close()


@pytest.fixture
def start(loop, tmp_path):
    """Starts a link, whose state folder is tmp_path."""
    benches = []

    def start(site, **options):
        benches.append(Bench(loop, site, tmp_path, **options))
        return benches[-1]

    yield start
    for bench in benches:
        bench.stop()


@pytest.fixture(scope="package")
def shared_server(loop):
    server = FaultyServer()
    with long_lived():
        loop(server.open())
    yield server
    loop(server.close())


@pytest.fixture
def server(loop, shared_server):
    """asyncua's server."""
    loop(shared_server.reset())
    return shared_server


@pytest.fixture(scope="package")
def shared_dcs(tmp_path_factory):
    port, folder = free_port(), tmp_path_factory.mktemp("dcs")
    options = {"users": {"advisor": PASSWORD}, "policies": ["None", *SECURE], "limits": (4, 6)}
    with NodeDcs(make_site(port), folder, VALUES, **options) as dcs:
        dcs.port, dcs.password = port, PASSWORD
        yield dcs


@pytest.fixture
def dcs(shared_dcs):
    """node-opcua's server, with limits so low that every call is cut up."""
    shared_dcs.reset()
    return shared_dcs


@pytest.fixture(scope="package")
def simulators(tmp_path_factory):
    """Starts the simulator's first or second server at its first use."""
    folder = tmp_path_factory.getbasetemp()
    with contextlib.ExitStack() as stack:

        @functools.cache
        def started(_):
            with long_lived():
                return stack.enter_context(SimulatorDcs(make_site(free_port()), folder, VALUES))

        yield started


@pytest.fixture
def simulated(simulators):
    """The server of our own simulator, which needs nothing that pip does not install."""
    simulators(0).reset()
    return simulators(0)


@pytest.fixture
def partner(simulators):
    simulators(1).reset()
    return simulators(1)
