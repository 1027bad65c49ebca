//! Where servers differ in what a command does.
//!
//! A command cannot see which server a replay follows. It can only ask whether that server has a [`Quirk`], and the
//! question is recorded. So it is known afterwards which other servers would have come to the same keys.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use super::links::LinkedSeries;
use super::module_rules::ModuleRules;
use crate::format::server::Support;
use crate::{Config, Server};

/// Something that only some servers do when they load a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quirk {
    /// Claiming a deleted entry takes it off the pending list. Other servers hand it over.
    /// As `xclaimCommand` in Redis 7.0.
    DropsDeletedClaims,
    /// A claim makes its consumer even if it yields nothing.
    /// As `xclaimCommand` in Redis 5.0 and 7.4.
    EmptyClaimMakesConsumer,
    /// `ENTRIESREAD` is lowered to the number of entries added.
    /// As `xgroupCommand` in Redis 8.2.
    CapsEntriesRead,
    /// `ACKED` goes on sparing the entries that a destroyed group had not read.
    /// As `streamEntryIsReferenced` in Redis 8.2.
    HeedsDestroyedGroups,
    /// A listpack holds a whole score as an integer, which has no -0.
    /// As `zzlInsertAt` in Redis 7.0.
    DropsSignOfZero,
    /// A sorted set becomes a skiplist before many members are added, whether or not they are new.
    /// As `zsetTypeMaybeConvert` in Redis 7.4.
    ExpandsBeforeAdding,
    /// A sorted set becomes a skiplist before a long member is added, even if `XX` then refuses that member.
    /// As `zsetTypeMaybeConvert` in Valkey 8.0.
    ExpandsForLongMember,
    /// The haversine formula is cut short along a meridian, which rounds differently.
    /// As `geohashGetDistance` in Redis 7.0.
    CutsMeridianShort,
    /// A field's expiry time of 0 means "never" in some encodings.
    /// As `hashTypeSetEx` in Redis 7.4.
    OverloadsFieldExpiryZero,
    /// `proto-max-bulk-len` bounds a string even while an AOF is loaded.
    /// As `setrangeCommand` and `appendCommand` in Redis 6.2.
    LimitsLoadedStrings,
    /// `BITFIELD` extends the sign of an `i64` by a shift whose result depends on the compiler.
    /// As `getSignedBitfield` and `checkSignedBitfieldOverflow` in Redis 5.0.
    MisreadsWideBitfields,
    /// An intersection ends at the first missing set, before the types of the keys after it are checked.
    /// As `sinterGenericCommand` in Redis 5.0.
    StopsAtMissingSet,
    /// The ids that a stored stream has from its producers are loaded even if they have lapsed.
    /// As `rdbLoadStreamIdmpEntries` in Redis 8.6.
    LoadsLapsedMessages,
}

impl Quirk {
    const ALL: [Self; 13] = [
        Self::DropsDeletedClaims,
        Self::EmptyClaimMakesConsumer,
        Self::CapsEntriesRead,
        Self::HeedsDestroyedGroups,
        Self::DropsSignOfZero,
        Self::ExpandsBeforeAdding,
        Self::ExpandsForLongMember,
        Self::CutsMeridianShort,
        Self::OverloadsFieldExpiryZero,
        Self::LimitsLoadedStrings,
        Self::MisreadsWideBitfields,
        Self::StopsAtMissingSet,
        Self::LoadsLapsedMessages,
    ];

    pub fn is_of(self, server: Server) -> bool {
        let since = |major, minor| Support::shared(major, minor).includes(server);
        match self {
            Self::DropsDeletedClaims | Self::DropsSignOfZero | Self::CutsMeridianShort => since(7, 0),
            Self::EmptyClaimMakesConsumer => since(7, 2) || !since(6, 0),
            Self::CapsEntriesRead => Support::redis(8, 2).includes(server),
            Self::HeedsDestroyedGroups => server == Server::redis(8, 2),
            Self::ExpandsBeforeAdding => since(7, 2),
            Self::ExpandsForLongMember => Support::valkey(8, 0).includes(server),
            Self::OverloadsFieldExpiryZero => Support::redis(7, 4).includes(server),
            Self::LimitsLoadedStrings => !since(7, 0),
            Self::MisreadsWideBitfields => !since(6, 0),
            Self::StopsAtMissingSet => !since(6, 2),
            Self::LoadsLapsedMessages => server == Server::redis(8, 6),
        }
    }

    /// Why a command that meets it cannot be evaluated for an unknown server. It completes "it ...".
    pub fn reason(self) -> &'static str {
        match self {
            Self::DropsDeletedClaims => "claims a deleted entry, which only some servers keep pending",
            Self::EmptyClaimMakesConsumer => "claims nothing, for which only some servers make a consumer",
            Self::CapsEntriesRead => "sets a count of read entries that only some servers lower",
            Self::HeedsDestroyedGroups => "destroys a group whose unread entries only some servers go on sparing",
            Self::DropsSignOfZero => "sets a score of -0, which only some servers keep",
            Self::ExpandsBeforeAdding | Self::ExpandsForLongMember => {
                "leaves a sorted set in an encoding that depends on the server"
            }
            Self::CutsMeridianShort => "measures distances, which servers round differently",
            Self::OverloadsFieldExpiryZero => "sets an expiry time of 0, whose meaning depends on the server",
            Self::LimitsLoadedStrings => "makes a string longer than some servers allow",
            Self::MisreadsWideBitfields => "adds to a negative or overflowing i64, which Redis 5.0 can get wrong",
            Self::StopsAtMissingSet => "intersects a missing key with one of another type, which only some servers do",
            Self::LoadsLapsedMessages => "repeats a producer's lapsed id, which only some servers have forgotten",
        }
    }
}

const NEVER_ASKED: usize = usize::MAX;

/// The server and the settings that a replay follows.
pub(super) struct Rules<'r> {
    server: Server,
    pub modules: &'r ModuleRules,
    pub linked: &'r LinkedSeries,
    /// The `hll-sparse-max-bytes` setting.
    pub(super) hll_sparse_max_bytes: usize,
    /// The `proto-max-bulk-len` setting.
    pub(super) longest_string: u64,
    /// Whether the settings are the server's own, and not merely the defaults.
    pub(super) is_configured: bool,
    /// For each quirk, the offset of the first command that has asked about it.
    first_asked: [AtomicUsize; Quirk::ALL.len()],
    saw_hand_over: AtomicBool,
}

impl<'r> Rules<'r> {
    pub fn of(server: Server, config: Option<&Config>, modules: &'r ModuleRules, linked: &'r LinkedSeries) -> Self {
        let Config { hll_sparse_max_bytes, longest_string, .. } = config.cloned().unwrap_or_default();
        Self {
            server,
            modules,
            linked,
            hll_sparse_max_bytes: usize::try_from(hll_sparse_max_bytes).unwrap_or(usize::MAX),
            longest_string,
            is_configured: config.is_some(),
            first_asked: Quirk::ALL.map(|_| NEVER_ASKED.into()),
            saw_hand_over: false.into(),
        }
    }

    /// The quirks that commands have asked about since the last call, each with the offset of the first to ask.
    pub fn take_asked(&self) -> impl Iterator<Item = (Quirk, usize)> {
        let take = |quirk| (quirk, self.first_asked[quirk as usize].swap(NEVER_ASKED, Relaxed));
        Quirk::ALL.into_iter().map(take).filter(|(_, offset)| *offset != NEVER_ASKED)
    }

    /// Whether the log hands a deleted entry to another consumer. A server that drops such an entry logs the claim
    /// under the name of the consumer that held it, so it cannot have written this log.
    pub fn saw_hand_over(&self) -> bool {
        self.saw_hand_over.load(Relaxed)
    }
}

/// What one command can learn of the server that wrote it.
#[derive(Clone, Copy)]
pub(super) struct Writer<'r> {
    pub rules: &'r Rules<'r>,
    /// Where the command is.
    pub offset: usize,
}

impl Writer<'_> {
    /// Ask only where the answer can matter: each question on which the possible writers differ costs more replays.
    pub fn has(self, quirk: Quirk) -> bool {
        self.rules.first_asked[quirk as usize].fetch_min(self.offset, Relaxed);
        quirk.is_of(self.rules.server)
    }

    /// See [`Rules::saw_hand_over`].
    pub fn note_hand_over(self) {
        self.rules.saw_hand_over.store(true, Relaxed);
    }
}
