"""What the API gives. The keys are the API's own, so a job is the same here, in an event and under `--json`."""

from typing import Any, Literal, NotRequired, Required, TypedDict

JobState = Literal["queued", "running", "paused", "succeeded", "failed", "cancelled"]
FileState = Literal["queued", "running", "done", "skipped", "failed", "cancelled"]


class Failure(TypedDict):
    code: str
    message: str


class FileCounts(TypedDict):
    total: int
    done: int
    skipped: int
    failed: int


class ByteCounts(TypedDict):
    total: int
    done: int
    skipped: int


class ChangeCounts(TypedDict):
    added: int
    updated: int
    unchanged: int
    gone: int
    deleted: int


class LastWait(TypedDict):
    at: str
    message: str


class Task(TypedDict):
    name: str
    state: Literal["waiting", "starting", "running", "ended"]
    seconds: int
    since: NotRequired[str]


# `from` is a keyword, so the class syntax cannot name it.
_From = TypedDict("_From", {"from": str})


class Job(_From, total=False):
    id: Required[str]
    state: Required[JobState]
    to: Required[str]
    createdAt: Required[str]
    files: Required[FileCounts]
    bytes: Required[ByteCounts]
    dataset: str
    stopping: bool
    finishing: bool
    endedAt: str
    changes: ChangeCounts
    missing: int
    dryRun: bool
    refetched: dict[str, int]
    unverified: int
    knownUnverified: int
    release: str
    version: str
    supersededBy: str
    lastWait: LastWait
    tasks: list[Task]
    warningCount: int
    warnings: list[str]
    noteCount: int
    notes: list[str]
    error: Failure


class Sent(TypedDict, total=False):
    size: int
    checksum: str


class File(TypedDict, total=False):
    path: Required[str]
    url: Required[str]
    state: Required[FileState]
    size: int
    checksum: str
    verified: Literal["checksum", "size", "none"]
    sent: Sent
    change: Literal["added", "updated", "unchanged", "gone"]
    missing: bool
    reason: str
    warnings: list[str]
    notes: list[str]
    error: Failure


class Change(TypedDict, total=False):
    path: Required[str]
    change: Required[Literal["added", "updated", "gone"]]
    reason: Required[str]
    size: int
    sourcePath: str
    holes: dict[str, str]
    copiedFrom: str


class Version(TypedDict):
    version: str
    current: bool
    files: NotRequired[int]
    bytes: NotRequired[int]
    missing: NotRequired[bool]


class Dataset(TypedDict, total=False):
    dataset: Required[str]
    state: Required[Literal["failed", "late", "stale", "running", "new", "ok"]]
    lastSuccess: Required[str | None]
    lastChange: Required[str | None]
    error: Required[Failure | None]
    enabled: Required[bool]
    running: Required[bool]
    definition: Required[dict[str, Any]]
    lastAttempt: str
    nextRun: str
    job: str
    files: int
    bytes: int
    version: str
    declared: bool
