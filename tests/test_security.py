"""SASL over TLS on Apache Kafka, with a user for each command and the ACLs of docs/security.md."""

import signal
import subprocess
from pathlib import Path

import pytest
from confluent_kafka.admin import AclBinding, AclBindingFilter

from gatetrail.schemas.readings import encode_readings
from gatetrail.schemas.settings import Cluster
from gatetrail.streams.kafka import clients
from gatetrail.streams.kafka.broker import HOST, Broker, free_port
from gatetrail.streams.kafka.jars import find_java
from gatetrail.streams.kafka.settling import read_board
from gatetrail.streams.kafka.topics import ensure_topics
from tests.conftest import PATIENCE_S
from tests.pools import farm_to_shop
from tests.test_worker import wait_for

PASSWORD = "tulips-by-the-trolley"


def documented_acls():
    """Each (user, resource type, name, operation) of the table. A user is named for a command."""
    page = (Path(__file__).parent.parent / "docs" / "security.md").read_text()
    rows = [line for line in page.split("## ACLs")[1].splitlines() if line.startswith("| `")]
    for row in rows:
        users, [kind], names, operations = (
            cell.strip().replace("`", "").split(", ") for cell in row.strip("|").split("|")
        )
        for user in users:
            yield user, "topic", "*", "Describe"
            yield from ((user, kind, name, each) for name in names for each in operations)


def binding(user, kind, name, operation):
    return AclBinding(
        kind.replace(" ", "_"),
        "gatetrail." + name.removesuffix("*"),
        "prefixed" if name.endswith("*") else "literal",
        f"User:{user}",
        "*",
        operation.replace("Configs", "_configs"),
        "allow",
    )


def make_certificate(folder):
    """A key store for the broker, and its self-signed certificate for the clients."""
    keytool = Path(find_java()).resolve().with_name("keytool")
    store = ["-keystore", "broker.p12", "-storepass", "for-the-store", "-alias", "broker"]
    for arguments in (
        ["-genkeypair", "-keyalg", "EC", "-dname", "CN=broker", "-ext", f"SAN=ip:{HOST}"],
        ["-exportcert", "-rfc", "-file", "ca.pem"],
    ):
        subprocess.run([keytool, *arguments, *store], cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """The broker as its administrator reaches it, and the settings of everybody else."""
    folder, acls = tmp_path_factory.mktemp("secured"), set(documented_acls())
    make_certificate(folder)
    plain, secure, controller = free_port(), free_port(), free_port()
    ports = {"CLIENT": plain, "SECURE": secure, "CONTROLLER": controller}
    users = " ".join(f'user_{user}="{PASSWORD}"' for user in {acl[0] for acl in acls})
    properties = {
        "listeners": ",".join(f"{name}://{HOST}:{port}" for name, port in ports.items()),
        "listener.security.protocol.map": "CLIENT:PLAINTEXT,SECURE:SASL_SSL,CONTROLLER:PLAINTEXT",
        "ssl.keystore.location": folder / "broker.p12",
        "ssl.keystore.password": "for-the-store",
        "ssl.keystore.type": "PKCS12",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.secure.plain.sasl.jaas.config": (
            f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};"
        ),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",  # whoever is on the plain listeners
    }
    with Broker(folder / "kafka", plain, properties=properties, voters={1: controller}) as broker:
        cluster = Cluster(broker.bootstrap_servers)
        admin = clients.admin(cluster)
        for answer in admin.create_acls([binding(*acl) for acl in acls]).values():
            answer.result()
        everything = AclBindingFilter("any", None, "any", None, None, "any", "any")
        wait_for(lambda: len(admin.describe_acls(everything).result()) == len(acls))
        settings = {
            "GATETRAIL_BOOTSTRAP_SERVERS": f"{HOST}:{secure}",
            "GATETRAIL_KAFKA_SECURITY_PROTOCOL": "SASL_SSL",
            "GATETRAIL_KAFKA_SSL_CA_LOCATION": str(folder / "ca.pem"),
            "GATETRAIL_KAFKA_SASL_MECHANISM": "PLAIN",
            "GATETRAIL_KAFKA_SASL_PASSWORD": PASSWORD,
        }
        yield cluster, settings


@pytest.fixture
def run(cli, secured):
    """Run a command as its own user, or as another; return all that it printed."""

    def run(command, *arguments, user=None, env=None, status=0):
        login = ("-X", f"sasl.username={user or command}")
        done = cli(command, *arguments, *login, env=secured[1] | (env or {}), status=status)
        assert PASSWORD not in done.stdout + done.stderr
        return done.stdout + done.stderr

    return run


def test_every_command_works_with_its_documented_acls_and_no_others(cli, secured, run):
    cluster, settings = secured
    said = run("topics", "--partitions", 2)
    worker = cli.start("worker", "-X", "sasl.username=worker", env=settings)
    (cli.folder / "readings.csv").write_text("asset,gate,time\nA,farm,2026-03-02T09:00:00Z\n")
    said += run("publish", "readings.csv")
    sender = clients.producer(cluster)  # So that the worker must also relay and reject.
    for value in [*encode_readings(farm_to_shop()), b"{"]:
        sender.produce(cluster.topic("readings"), value, partition=0)
    sender.flush()
    wait_for(lambda: worker.poll() is not None or read_board(cluster).tick)
    assert worker.poll() is None, worker.stderr.read()

    said += run("settle", "--until", "2026-03-05T00:00:00Z")
    said += run("status") + run("export") + run("watch", "--count", 1)
    assert "Settled until 2026-03-05T00:00:00Z" in said
    assert "of 21 assets" in said
    worker.send_signal(signal.SIGTERM)
    said += "".join(worker.communicate(timeout=PATIENCE_S))
    assert worker.returncode == 0
    admin = clients.admin(cluster)
    admin.delete_topics([cluster.topic("alerts")])[cluster.topic("alerts")].result()
    wait_for(lambda: cluster.topic("alerts") not in admin.list_topics(timeout=30).topics)
    said += run("reprocess", "--partitions", 3)
    assert "Epoch 1" in said
    assert PASSWORD not in said
    assert "authoriz" not in said.lower()


@pytest.mark.parametrize("command", ["worker", "status"])
def test_a_user_without_the_acls_is_told_so(secured, run, command):
    ensure_topics(secured[0])
    assert "ACL" in run(command, user="publish", status=1)


def test_a_wrong_password_is_named_and_not_shown_even_when_debugging(run):
    wrong = {"GATETRAIL_KAFKA_SASL_PASSWORD": f"{PASSWORD}-not"}
    assert "the login to Kafka" in run("worker", "-X", "debug=all", env=wrong, status=1)


def test_an_untrusted_certificate_is_named(run):
    assert "TLS with Kafka" in run("worker", env={"GATETRAIL_KAFKA_SSL_CA_LOCATION": ""}, status=1)
