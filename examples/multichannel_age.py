"""Keep eight sensors' data fresh over two channels, each of which suits half of them.

python examples/multichannel_age.py [URL]
"""

import os
import random
import sys

from slotwise_client import Client

URL = sys.argv[1] if sys.argv[1:] else "http://127.0.0.1:8000"
SUCCESS = {f"indoor-{n}": {"low": 0.9, "high": 0.3} for n in range(4)} | {
    f"outdoor-{n}": {"low": 0.5, "high": 0.8} for n in range(4)
}
SLOTS = 1000
random.seed(0)

with Client(URL, cell="example-age", api_key=os.environ.get("SLOTWISE_API_KEY")) as client:
    client.configure(resources={"low": 1, "high": 1})
    client.register(
        [{"id": sensor, "model": {"kind": "age", "success": success}} for sensor, success in SUCCESS.items()],
        wait=True,
    )

    ages, total = dict.fromkeys(SUCCESS, 1), 0  # an age is the slots since the sensor's last delivery
    for _ in range(SLOTS):
        total += sum(ages.values())
        assignments = client.report(ages).assignments
        ages = {sensor: age + 1 for sensor, age in ages.items()}
        for sensor, channel in assignments.items():
            if random.random() < SUCCESS[sensor][channel]:
                ages[sensor] = 1

    bound = client.cell()["bound"] or 0
    print(f"mean age {total / SLOTS / len(ages):.2f}; no schedule can go below {-bound / len(ages):.2f}")
