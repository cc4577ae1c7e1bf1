"""Every command works with only the ACLs that docs/operating.md lists for its role."""

import re
from contextlib import closing

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    ResourcePatternType,
    ResourceType,
)

from tests.cluster import Cluster, logged
from tests.kafka.secured import sasl_broker
from tests.support import NOW, ROOT, TIGHT_EVENING, replayed, table_bytes, wait_for, write_events
from wem_refunds.kafka.connection import Connection

ROW = re.compile(r"^\| `?(\w+)`? \| (Topic|Group|TransactionalId) \| (.+) \| (.+) \|$", re.MULTILINE)
TABLE = ROW.findall((ROOT / "docs/operating.md").read_text())
ROLES = {role for role, *_ in TABLE}
ANY_ACL = AclBindingFilter("any", None, "any", None, None, "any", "any")


def constant(kind, word):
    return kind[re.sub(r"\B(?=[A-Z])", "_", word).upper()]


def rights(role, user, *without):
    return [
        AclBinding(
            constant(ResourceType, resource),
            name.removesuffix("*"),
            ResourcePatternType.PREFIXED if name.endswith("*") else ResourcePatternType.LITERAL,
            f"User:{user}",
            "*",
            constant(AclOperation, operation),
            AclPermissionType.ALLOW,
        )
        for row_role, resource, names, operations in TABLE
        for name in re.findall(r"`(.+?)`", names)
        for operation in operations.split(", ")
        if row_role == role and name not in without and operation not in without
    ]


def login(user):
    return ["--sasl-mechanism", "plain", "--sasl-username", user, "--sasl-password", f"{user}-secret"]


@pytest.fixture
def guarded(java, tmp_path):
    """A broker on which each role is a user, and its administrator's client."""
    users = {role: rights(role, role) for role in ROLES}
    users["blind"] = rights("worker", "blind", "DescribeConfigs")
    users["hasty"] = rights("republish", "hasty", "wem.intake")
    users["loner"] = rights("reader", "loner", "wem.market")
    passwords = {user: f"{user}-secret" for user in ("admin", *users)}
    authorizer = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        # The broker is anonymous to its controller.
        "super.users": "User:admin;User:ANONYMOUS",
    }
    with sasl_broker(tmp_path / "kafka", "SASL_PLAINTEXT", passwords, authorizer) as broker:
        admin = Connection(broker.address, properties=broker.client_settings).admin()
        granted = [right for bindings in users.values() for right in bindings]
        for answer in admin.create_acls(granted).values():
            answer.result()
        wait_for(lambda: len(admin.describe_acls(ANY_ACL).result()) == len(granted), "the ACLs to apply")
        with closing(Cluster(broker.address, "wem", tmp_path)) as cluster:
            yield cluster, admin


def test_each_role_needs_only_its_listed_rights_and_a_worker_names_a_missing_one(guarded, tmp_path):
    (cluster, admin), backup, drop = guarded, tmp_path / "backup.jsonl.gz", tmp_path / "drop"
    drop.mkdir()
    standing = write_events(tmp_path / "standing.jsonl", [*TIGHT_EVENING[:5], {"type": "junk"}])
    write_events(drop / "readings.jsonl", TIGHT_EVENING[5:])

    def run_as(user, *arguments, expect=0):
        done = cluster.run(*arguments, *login(user), expect=expect)
        said = done.stdout + done.stderr
        assert expect == 2 or not re.search("authoriz|librdkafka|in pieces|allow Describe", said, re.IGNORECASE), said
        return said

    run_as("publish", "publish", standing, expect=1)
    watcher = cluster.start("publish", "--watch", drop, "--settle", 0, *login("publish"))
    logged(watcher, "sent readings.jsonl")
    assert "in pieces" not in watcher.log.read_text()
    run_as("worker", "worker", "--until-idle")
    assert "allow DescribeConfigs" in run_as("blind", "worker", "--until-idle", expect=2)

    run_as("reader", "backup", "--out", backup)
    assert "COAL_1" in run_as("reader", "explain", "COAL_1", NOW, "--history")
    assert "junk" in run_as("reader", "rejected")
    run_as("reader", "warnings")
    assert "4 factors" in run_as("reader", "sink", f"sqlite:///{tmp_path}/results.db", "--until-idle")
    run_as("reader", "diff", "latest", "latest")
    assert ": 10\n" in run_as("loner", "backup", "--out", tmp_path / "without-offsets.jsonl.gz")
    assert "Allow Describe on the groups" in run_as("hasty", "republish", expect=2)
    assert "Issued run 1" in run_as("close", "close", "2022-11", "--force", "--note", "One interval")
    assert "0 of 1 closed month" in run_as("reader", "unbilled")
    assert "WEM was republished" in run_as("republish", "republish")

    admin.delete_topics(["wem.journal"])["wem.journal"].result()
    brief = ConfigEntry("retention.ms", "3600000", incremental_operation=AlterConfigOpType.SET)
    for answer in admin.incremental_alter_configs(
        [ConfigResource("topic", "wem.metering", incremental_configs=[brief])]
    ).values():
        answer.result()
    said = run_as("repair", "repair", backup)
    assert "Set retention.ms" in said and "The feeds will be read again" in said
    run_as("worker", "worker", "--until-idle")
    assert "all agree" in run_as("verify", "verify")
    run_as("reader", "export", "--out", tmp_path / "exported")
    assert table_bytes(tmp_path / "exported") == replayed(tmp_path, write_events(tmp_path / "e.jsonl", TIGHT_EVENING))
