"""aftershock check"""

import time
from collections import Counter

from typer import Exit

from monitor.cli.arguments.options import ConfigPath, Host, Json, Kafka, Port, State, Topics


def check(
    kafka: Kafka = None,
    topic: Topics = None,
    port: Port = None,
    host: Host = None,
    config: ConfigPath = None,
    state: State = None,
    json: Json = False,
) -> None:
    """Say what would go wrong in `run`, without changing anything."""
    from core.config.file import DEFAULT_PATH
    from monitor.check.findings import Finding
    from monitor.check.kafka import check_kafka
    from monitor.check.port import check_port
    from monitor.check.settings import check_settings
    from monitor.check.state import check_state
    from monitor.cli.arguments.settings import config_in_use, note_unapplied, service_settings
    from monitor.cli.output.console import print_json
    from monitor.kafka.client import check_addresses

    chosen = service_settings(config, state, kafka, topic, host, port)
    check_addresses(chosen.kafka)
    findings: list[Finding] = []

    def report(*found: Finding) -> None:
        """Print a finding at once, since the next one may wait for the broker."""
        findings.extend(found)
        for level, subject, text in () if json else found:
            print(
                f"{level.upper() if level == 'problem' else level:8}{subject}: {text}", flush=True
            )

    path = config_in_use(config)
    valid = f"{path} is valid" if path else f"there is no {DEFAULT_PATH}, so defaults apply"
    report(Finding("ok", "config", valid), *check_settings(chosen, time.time_ns()))
    stored = check_state(chosen, time.time_ns())
    report(*stored.findings, *check_port(chosen.service, stored.is_in_use))
    if stored.published:
        note_unapplied(chosen, stored.published.model)
    of_kafka, samples = check_kafka(chosen, stored)
    report(*of_kafka)

    levels = Counter(finding.level for finding in findings)
    if json:
        counts = {
            name: {"messages": s.messages, "applied": s.applied_count, "ignored": s.ignored}
            | {"rejected": s.rejected}
            for name, s in samples.items()
        }
        listed = [finding._asdict() for finding in findings]
        print_json({"ok": not levels["problem"], "findings": listed, "samples": counts})
    else:
        print(f"\nProblems: {levels['problem']}. Warnings: {levels['warning']}.")
    raise Exit(1 if levels["problem"] else 0)
