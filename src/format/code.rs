//! Every kind of finding. Tests hold the manual, and a table of broken data folders, against this list.

macro_rules! codes {
    ($($kind:ident = $name:literal,)*) => {
        /// The kind of a [`Finding`](crate::Finding). `docs/json.md` says what each means.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Code {
            $(#[doc = $name] $kind,)*
        }

        impl Code {
            /// The word for it in reports.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$kind => $name,)*
                }
            }
        }
    };
}

codes! {
    AllZeros = "all-zeros",
    Annotations = "annotations",
    AofIgnored = "aof-ignored",
    Archive = "archive",
    Arrays = "arrays",
    BackLengthDialect = "back-length-dialect",
    BadArchive = "bad-archive",
    BadCompression = "bad-compression",
    BadEncoding = "bad-encoding",
    BadFunction = "bad-function",
    BadHeader = "bad-header",
    BadJson = "bad-json",
    BadLength = "bad-length",
    BadManifest = "bad-manifest",
    BadModuleData = "bad-module-data",
    BadRecord = "bad-record",
    BadStream = "bad-stream",
    BadSyntax = "bad-syntax",
    Base64 = "base64",
    BeingWritten = "being-written",
    ChecksumMismatch = "checksum-mismatch",
    Conflict = "conflict",
    Dragonfly = "dragonfly",
    DuplicateElement = "duplicate-element",
    DuplicateKey = "duplicate-key",
    EmptyAof = "empty-aof",
    EmptyFile = "empty-file",
    EmptyKey = "empty-key",
    ErrorPage = "error-page",
    FieldTtls = "field-ttls",
    ForeignType = "foreign-type",
    Functions = "functions",
    GarbledCommand = "garbled-command",
    Json = "json",
    KeyDiffers = "key-differs",
    KeyExists = "key-exists",
    KeyMeta = "key-meta",
    KeydbMemberTtls = "keydb-member-ttls",
    LfsPointer = "lfs-pointer",
    LineEnds = "line-ends",
    MissingDir = "missing-dir",
    MissingFile = "missing-file",
    MissingManifest = "missing-manifest",
    ModuleAux = "module-aux",
    MoreFaults = "more-faults",
    MultiPartAof = "multi-part-aof",
    NanScore = "nan-score",
    NeedsDatabases = "needs-databases",
    NeedsModule = "needs-module",
    NeedsRestore = "needs-restore",
    NestedMulti = "nested-multi",
    NewerCommand = "newer-command",
    NewerEncoding = "newer-encoding",
    NoChecksum = "no-checksum",
    OutOfReach = "out-of-reach",
    OverLimit = "over-limit",
    OverMaxMemory = "over-max-memory",
    RdbVersion = "rdb-version",
    ReEncoded = "re-encoded",
    RedisEnterprise = "redis-enterprise",
    RenamedCommand = "renamed-command",
    RewriteDue = "rewrite-due",
    SlotImport = "slot-import",
    SlotInfo = "slot-info",
    SnapshotIgnored = "snapshot-ignored",
    StrayExec = "stray-exec",
    StreamEmptyNode = "stream-empty-node",
    StreamEntriesRead = "stream-entries-read",
    StreamOrder = "stream-order",
    TemporaryFile = "temporary-file",
    TrailingBytes = "trailing-bytes",
    Truncated = "truncated",
    UnassignedSlot = "unassigned-slot",
    UnclosedMulti = "unclosed-multi",
    UnevaluableCommand = "unevaluable-command",
    UnknownCommand = "unknown-command",
    UnknownType = "unknown-type",
    UnlistedFile = "unlisted-file",
    VaddCas = "vadd-cas",
    VectorSets = "vector-sets",
    VersionTooNew = "version-too-new",
    WrongArity = "wrong-arity",
    ZeroFill = "zero-fill",
    ZeroTail = "zero-tail",
}
