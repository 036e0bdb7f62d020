"""How does the hit rate of the `mu` preset depend on the simulated subject's skill?

Run it with: python examples/skill_sweep.py
"""

import bciloop

with bciloop.Client.launch("mu", fast=True, seed=1) as client:
    client.set_parameter("FileFormat", "Null")  # record nothing
    client.set_parameter("NumberOfTrials", 20)
    for skill in (0.0, 0.4, 0.8):
        client.set_parameter("Skill", skill)
        summary = client.run()
        print(f"skill {skill}: {summary['hits']} hits in {summary['trials']} simulated trials")
