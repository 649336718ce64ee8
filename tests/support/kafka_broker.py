"""Starts one real Apache Kafka broker on loopback, from jars that Maven resolves.

Run as a script (`make kafka`), it keeps a broker on port 9092 until interrupted.
"""

import argparse
import base64
import fcntl
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

VERSION = "4.1.1"

POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>aftershock</groupId><artifactId>broker</artifactId><version>1</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
      <version>{VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""


def missing_tools():
    """Why no broker can be started here, or None."""
    needed = ["java"] if jar_folder().exists() else ["java", "mvn"]
    absent = [tool for tool in needed if shutil.which(tool) is None]
    if absent:
        return f"Apache Kafka needs Java 17 or later and Maven; not found: {', '.join(absent)}"
    return None


def jar_folder():
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "aftershock" / f"kafka-{VERSION}"


def resolve_jars():
    """One process at a time, since both of a test run may come here together."""
    folder = jar_folder()
    folder.parent.mkdir(parents=True, exist_ok=True)
    with (folder.parent / ".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            _download(folder)
    return folder


def _download(folder):
    with tempfile.TemporaryDirectory(dir=folder.parent) as work:
        Path(work, "pom.xml").write_text(POM)
        _run(["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=lib"], work)
        Path(work, "lib").rename(folder)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Broker:
    def __init__(self, folder, port=None, security=None):
        """`security` adds listeners and users; see `tests.support.security`."""
        self.folder = Path(folder)
        self.port = port or free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.process = None
        self._java = ["java", "-Xmx512m", "-XX:TieredStopAtLevel=1", "-cp", f"{resolve_jars()}/*"]
        self._properties = self.folder / "server.properties"
        controller = f"127.0.0.1:{free_port()}"
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{controller}",
            "advertised.listeners": f"PLAINTEXT://{self.address}",
            "log.dirs": (self.folder / "data").as_posix(),
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
        }
        if security:
            settings |= security.settings(settings)
        self._properties.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        tool = [*self._java, "kafka.tools.StorageTool", "format"]
        tool += security.format_options() if security else []
        _run([*tool, f"--cluster-id={cluster}", f"--config={self._properties}"], self.folder)

    def start(self):
        log = self.folder / "broker.log"
        with log.open("w") as file:
            self.process = subprocess.Popen(
                [*self._java, "kafka.Kafka", str(self._properties)], stdout=file, stderr=file
            )
        deadline = time.monotonic() + 120
        while "Kafka Server started" not in log.read_text():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise RuntimeError(f"Kafka did not start:\n{log.read_text()[-3000:]}")
            time.sleep(0.1)

    @contextmanager
    def away(self):
        self.stop()
        try:
            yield
        finally:
            self.start()

    @contextmanager
    def hung(self):
        """Its sockets stay open, and nothing answers on them."""
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def stop(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()


def _run(command, folder):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{result.stdout[-2000:]}{result.stderr[-2000:]}")


def main():
    parser = argparse.ArgumentParser(description="Run a throwaway Apache Kafka broker on loopback.")
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    if reason := missing_tools():
        sys.exit(reason)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print(f"Starting Apache Kafka {VERSION}; a first run downloads it through Maven.", flush=True)
    with tempfile.TemporaryDirectory(prefix="aftershock-kafka-") as folder:
        broker = Broker(folder, port)
        try:
            broker.start()
            print(f"Kafka is at {broker.address}. Ctrl-C stops it and drops its data.", flush=True)
            broker.process.wait()
        except RuntimeError as error:
            sys.exit(str(error))
        except KeyboardInterrupt:
            pass
        finally:
            broker.stop()


if __name__ == "__main__":
    main()
