"""The direct path, on real sockets in one process."""

import select
import socket
from contextlib import ExitStack

import msgspec
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from dbs_protocol.system.files import runtime_dir
from dbs_protocol.transport import direct
from dbs_protocol.transport.hub import open_hub
from dbs_protocol.transport.line import open_line
from dbs_protocol.transport.link import LinkSettings
from dbs_protocol.transport.sockets import Connection, open_socket
from dbs_protocol.wire import messages as wire
from dbsloop.session.processes import private_endpoint
from support.shell import free_endpoint, wait_for


@pytest.fixture
def enter():
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def pair():
    ends = [direct.Channel(each, 64) for each in socket.socketpair()]
    yield ends
    for end in ends:
        end.close()


def heard(hub, *lines):
    """The next (peer, message), while the lines take what comes to them."""
    found = []

    def turn():
        hub.attend(0.005, lambda peer, raw, _: found.append((peer, raw)))
        assert not any(line.receive() for line in lines)
        return found

    return wait_for(turn, "a message", every_s=0)[0]


@given(st.lists(st.binary(max_size=200), max_size=8), st.integers(1, 50))
def test_messages_come_whole_however_their_bytes_are_cut(messages, step):
    ours, theirs = socket.socketpair()
    channel, found = direct.Channel(ours, 16), []
    data = b"".join(len(each).to_bytes(4, "little") + each for each in messages)
    for start in range(0, len(data), step):
        theirs.sendall(data[start : start + step])
        while select.select([ours], [], [], 0)[0]:
            found += channel.receive()
    theirs.close()
    assert (found, channel.receive()) == (messages, None)
    channel.close()


def test_a_peer_that_does_not_read_never_blocks_and_loses_only_the_newest(pair):
    sender, reader = pair
    sent = [bytes(wire.MAX_MESSAGE_BYTES), *(b"%d" % number for number in range(3000))]
    for message in sent:
        sender.send(message)
    found = []
    while sender.waiting or select.select([reader.descriptor], [], [], 0)[0]:
        found += reader.receive()
        sender.flush()
    assert found == sent[:1000]


def test_a_length_over_the_bound_ends_the_connection(pair):
    pair[0].send(bytes(2 * wire.MAX_MESSAGE_BYTES + 1))
    assert pair[1].receive() is None


def test_the_last_words_of_a_peer_that_has_gone_are_still_read(pair):
    pair[1].send(b"unread")
    pair[0].send(b"bye")
    pair[0].close()
    pair[1].send(b"too late")
    assert pair[1].receive() == [b"bye"]


@pytest.mark.parametrize("plant", [True, False])
@pytest.mark.parametrize("controller", [True, False])
def test_the_path_is_direct_only_if_both_sides_want_it(enter, plant, controller):
    endpoint = private_endpoint()
    hub = enter(open_hub(LinkSettings(endpoint=endpoint, direct=plant)))
    line = enter(open_line(LinkSettings(endpoint=endpoint, direct=controller)))
    line.greet()
    peer, raw = heard(hub, line)
    assert wire.decode_to_device(raw) == wire.Hello(wire.VERSION, "dbsloop")
    assert bool(line.channel) == (peer in hub.channels) == (plant and controller)
    hub.send(peer, b"welcome")
    assert wait_for(line.receive, "the answer", every_s=0.002) == [b"welcome"]


def test_a_controller_that_cannot_see_the_socket_stays_on_zeromq(enter):
    link = LinkSettings(endpoint=private_endpoint())
    before = set(runtime_dir().glob("*.direct"))
    hub, line = enter(open_hub(link)), enter(open_line(link))
    (path,) = set(runtime_dir().glob("*.direct")) - before
    path.unlink()
    line.greet()
    assert heard(hub, line)[1] == wire.HELLO
    assert not line.channel


def test_a_controller_finds_the_next_plant_s_path_too(enter):
    link = LinkSettings(endpoint=private_endpoint())
    line = enter(open_line(link))
    for _ in range(2):
        with open_hub(link) as hub:
            line.reconnect()
            for _ in range(3):  # as when it has waited for a while
                line.greet()
            assert heard(hub, line)[0] in hub.channels
        wait_for(lambda: line.receive() or not line.channel, "the end", every_s=0.002)


def test_only_the_secret_that_went_over_curve_opens_the_path_and_only_once(enter, tmp_path):
    link = LinkSettings(endpoint=free_endpoint(), public_keys_path=tmp_path)
    link.keys.ensure("controller")
    hub, asker = enter(open_hub(link)), enter(open_socket(zmq.DEALER))
    Connection(asker, link.address, link, "controller", "plant")
    asker.send(direct.ASK)
    wait_for(lambda: hub.attend(0.005, pytest.fail) or asker.poll(0), "the offer", every_s=0)
    offer = direct.offer_in(asker.recv())

    def turned_away(secret):
        channel = direct.connect(direct.Offer(offer.name, secret), 64)
        channel.send(wire.encode(wire.Stop()))
        wait_for(lambda: hub.attend(0.005, pytest.fail) or channel.receive() is None, "a refusal")
        channel.close()

    for guess in (b"", bytes(16), offer.secret[:-1]):
        turned_away(guess)
    channel = direct.connect(offer, 64)
    channel.send(wire.HELLO)
    assert heard(hub)[1] == wire.HELLO
    turned_away(offer.secret)
    channel.close()


def test_connections_that_say_nothing_do_not_keep_a_controller_out(enter):
    link = LinkSettings(endpoint=private_endpoint())
    before = set(runtime_dir().glob("*.direct"))
    hub, line = enter(open_hub(link)), enter(open_line(link))
    (path,) = set(runtime_dir().glob("*.direct")) - before
    for _ in range(30):
        enter(socket.socket(socket.AF_UNIX)).connect(str(path))
        hub.attend(0, pytest.fail)
    line.greet()
    assert heard(hub, line)[0] in hub.channels


@pytest.mark.parametrize("name", ["../../run/x", "/tmp/abcdef0", "0123456789ab\n"])
def test_an_offer_cannot_name_another_socket(name):
    assert direct.offer_in(msgspec.msgpack.encode([15, "0123456789ab", bytes(16)]))
    assert not direct.offer_in(msgspec.msgpack.encode([15, name, bytes(16)]))
