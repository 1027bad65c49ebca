//! What a decoder says when the bytes are wrong.

/// The result of decoding.
pub(crate) type Decoded<T> = Result<T, Fault>;

/// Bytes that break the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fault {
    /// Counted from the start of the slice that was being decoded.
    pub offset: usize,
    pub kind: FaultKind,
    pub detail: &'static str,
}

/// The kinds of fault that callers tell apart. Each has a stable code in reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FaultKind {
    Truncated,
    ZeroFill,
    BadHeader,
    BadLength,
    BadCompression,
    BadEncoding,
    /// Inside a packed container, where a server only looks under `sanitize-dump-payload yes`.
    BadPacking,
    BadRecord,
    UnknownType,
    DuplicateKey,
    DuplicateElement,
    /// In a packed container.
    DuplicatePacked,
    /// In a ziplist, which newer servers convert as they load it, and so always open.
    DuplicateInZiplist,
    NanScore,
    BadStream,
    /// In a part of a stream that a server only looks at under `sanitize-dump-payload yes`.
    BadStreamInside,
    BadFunction,
    /// Its module would refuse it.
    BadModuleData,
    /// Its module may load it, and misbehave later.
    BadModuleInside,
    BadSyntax,
    GarbledCommand,
    TooFewArguments,
    TooManyArguments,
    NestedMulti,
    OverLimit,
}

impl Fault {
    #[cold]
    pub fn new(offset: usize, kind: FaultKind, detail: &'static str) -> Self {
        Self { offset, kind, detail }
    }

    /// Moves a fault found inside a string's content to where that string lies in the file.
    #[cold]
    pub fn at(self, offset: usize) -> Self {
        Self { offset, ..self }
    }
}
