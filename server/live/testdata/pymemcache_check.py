"""Drives the server at HOST:PORT with pymemcache, and prints "ok"."""

import sys

from pymemcache.client.base import Client


def check(address: str) -> None:
    client = Client(address, default_noreply=False, timeout=30)
    assert client.set_many({"a": b"1", "b": b"x" * 600_000}) == []
    assert not client.add("a", b"2")
    assert client.incr("a", 41) == 42
    value, token = client.gets("a")
    assert value == b"42"
    assert client.cas("a", b"new", token)
    assert client.cas("a", b"stale", token) is False
    client.append("a", b"er", noreply=True)
    assert client.get_many(["a", "absent", "b"]) == {"a": b"newer", "b": b"x" * 600_000}
    assert client.touch("a", 100)
    assert client.delete("b")
    assert client.stats()[b"curr_items"] == 1
    assert client.stats("settings")[b"growth_factor"] == 1.25
    assert client.version().startswith(b"1.6.")
    assert client.flush_all()
    assert client.get("a") is None
    print("ok")


if __name__ == "__main__":
    check(sys.argv[1])
