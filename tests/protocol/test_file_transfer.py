"""Sending a file in chunks that prove themselves."""

import json
import random

import pytest

from patrold.sim.world.virtual_time import run_in_virtual_time
from protocol.fleet.chunks import CHUNK_BYTES, ChunkedFile, checked_chunk, chunk_count
from protocol.fleet.file_transfer import Transfer
from protocol.transports.memory import MemoryNetwork

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("size", [1, CHUNK_BYTES, CHUNK_BYTES + 1, 5 * CHUNK_BYTES - 7])
def test_each_chunk_proves_itself(tmp_path, size):
    (path := tmp_path / "file").write_bytes(data := random.Random(size).randbytes(size))
    file = ChunkedFile(path)
    proofs = [file.proven_chunk(k) for k in range(chunk_count(file.ref))]
    assert b"".join(checked_chunk(file.ref, k, proof) for k, proof in enumerate(proofs)) == data
    assert checked_chunk(file.ref, 0, proofs[0][:-1] + bytes([proofs[0][-1] ^ 1])) is None
    assert len(proofs) == 1 or checked_chunk(file.ref, 1, proofs[0]) is None


def test_a_site_arrives_whole_over_a_lossy_network_although_one_holder_has_it_corrupted(tmp_path):
    data = random.Random(0).randbytes(20 * CHUNK_BYTES)

    async def main():
        network = MemoryNetwork(loss=0.2, delay=0.05)
        good, bad, asker = (Transfer(network.join(), "f", name) for name in ("good", "bad", "asker"))
        for holder, name in ((good, "good"), (bad, "bad")):
            (tmp_path / name).write_bytes(data)
            holder.offer = ChunkedFile(tmp_path / name)
        (tmp_path / "bad").write_bytes(data[::-1])
        return b"".join([chunk async for chunk in asker.fetch(good.offer.ref, lambda: ["bad", "good", "gone"])])

    assert run_in_virtual_time(main()) == data


def test_a_site_comes_from_a_holder_of_release_1_which_sends_whole_chunks(tmp_path):
    (tmp_path / "site").write_bytes(data := random.Random(0).randbytes(3 * CHUNK_BYTES))
    file = ChunkedFile(tmp_path / "site")

    async def main():
        network = MemoryNetwork()
        old, asker = network.join(), Transfer(network.join(), "f", "asker")

        def serve(_key, payload):
            number = json.loads(payload)["chunk"]
            old.publish("patrold/f/site/asker/chunk", number.to_bytes(4, "little") + file.proven_chunk(number))

        old.subscribe("patrold/f/site/old/want", serve)
        return b"".join([chunk async for chunk in asker.fetch(file.ref, lambda: ["old"])])

    assert run_in_virtual_time(main()) == data
