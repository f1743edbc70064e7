"""Settings of an outside store under which it may lose what it has acknowledged."""

from contextlib import suppress

from redis.exceptions import RedisError

from slotwise_service.store.client import PROMPT, Client


async def hazards(client: Client, key: str | None = None) -> list[str]:
    """Warnings about the primary that holds `key`, or about all. A node that refuses INFO gives none."""
    link, found = client.linked(), []
    for node in [link.node_of(key)] if key else [name for name, _ in link.topology.primaries]:
        with suppress(RedisError):
            ask = link.direct(node).info
            facts = await client.in_time(lambda: ask("memory", "replication"), PROMPT)  # noqa: B023
            # The other policies evict only keys that expire, and we can do without those.
            if (policy := facts.get("maxmemory_policy", "")).startswith("allkeys"):
                found.append(
                    f"the store may evict cells, since its maxmemory-policy is {policy}; set it to noeviction"
                )
            if 0 < client.min_replicas < (count := facts.get("connected_slaves", 0)):
                found.append(
                    f"the store has {count} replicas, and a failover to one that a write did not wait for "
                    f"loses it; give --min-replicas {count}"
                )
    return list(dict.fromkeys(found))
