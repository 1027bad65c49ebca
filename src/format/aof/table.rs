//! The table of commands, as the servers' `COMMAND` output describes them.

use super::keys::KeyPositions;
use crate::format::rdb::DataType;
use crate::format::server::Support;

pub(crate) struct Spec {
    pub name: &'static str,
    /// The number of arguments with the name, or, if negative, the least number.
    pub arity: i8,
    pub keys: KeyPositions,
    /// The type that it works on, if only one.
    pub data_type: Option<DataType>,
    pub support: Support,
}

macro_rules! commands {
    ($($verb:ident = $name:literal, $arity:literal, $keys:ident, $type:expr, $support:expr;)*) => {
        /// A command that changes data, or steers the commands around it.
        /// Its order is that of the table, and only decides in which order commands are reported.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub(crate) enum Verb { $($verb,)* }

        impl Verb {
            pub const ALL: &[Verb] = &[$(Verb::$verb,)*];
        }

        pub(crate) const SPECS: &[Spec] = {
            use DataType::*;
            &[$(Spec { name: $name, arity: $arity, keys: KeyPositions::$keys, data_type: $type, support: $support },)*]
        };
    };
}

commands! {
    Append = "APPEND", 3, First, Some(String), Support::ALL;
    Ardel = "ARDEL", -3, First, Some(Array), Support::redis(8, 8);
    Ardelrange = "ARDELRANGE", -4, First, Some(Array), Support::redis(8, 8);
    Arinsert = "ARINSERT", -3, First, Some(Array), Support::redis(8, 8);
    Armset = "ARMSET", -4, First, Some(Array), Support::redis(8, 8);
    Arring = "ARRING", -4, First, Some(Array), Support::redis(8, 8);
    Arseek = "ARSEEK", 3, First, Some(Array), Support::redis(8, 8);
    Arset = "ARSET", -4, First, Some(Array), Support::redis(8, 8);
    Bitfield = "BITFIELD", -2, First, Some(String), Support::ALL;
    Bitop = "BITOP", -4, AllButFirst, Some(String), Support::ALL;
    Blmove = "BLMOVE", 6, FirstTwo, Some(List), Support::shared(6, 2);
    Blmovem = "BLMOVEM", -6, FirstTwo, Some(List), Support::redis(8, 10);
    Blmpop = "BLMPOP", -5, CountedSecond, Some(List), Support::shared(7, 0);
    Blpop = "BLPOP", -3, AllButLast, Some(List), Support::ALL;
    Brpop = "BRPOP", -3, AllButLast, Some(List), Support::ALL;
    Brpoplpush = "BRPOPLPUSH", 4, FirstTwo, Some(List), Support::ALL;
    Bzmpop = "BZMPOP", -5, CountedSecond, Some(SortedSet), Support::shared(7, 0);
    Bzpopmax = "BZPOPMAX", -3, AllButLast, Some(SortedSet), Support::ALL;
    Bzpopmin = "BZPOPMIN", -3, AllButLast, Some(SortedSet), Support::ALL;
    Cluster = "CLUSTER", -2, None, None, Support::ALL;
    Copy = "COPY", -3, FirstTwo, None, Support::shared(6, 2);
    Debug = "DEBUG", -2, None, None, Support::ALL;
    Decr = "DECR", 2, First, Some(String), Support::ALL;
    Decrby = "DECRBY", 3, First, Some(String), Support::ALL;
    Del = "DEL", -2, All, None, Support::ALL;
    Delex = "DELEX", -2, First, Some(String), Support::redis(8, 4);
    Delifeq = "DELIFEQ", 3, First, Some(String), Support::valkey(9, 0);
    Discard = "DISCARD", 1, None, None, Support::ALL;
    Eval = "EVAL", -3, CountedSecond, None, Support::ALL;
    Evalsha = "EVALSHA", -3, CountedSecond, None, Support::ALL;
    Exec = "EXEC", 1, None, None, Support::ALL;
    Expire = "EXPIRE", -3, First, None, Support::ALL;
    Expireat = "EXPIREAT", -3, First, None, Support::ALL;
    Fcall = "FCALL", -3, CountedSecond, None, Support::shared(7, 0);
    Flushall = "FLUSHALL", -1, None, None, Support::ALL;
    Flushdb = "FLUSHDB", -1, None, None, Support::ALL;
    Function = "FUNCTION", -2, None, None, Support::shared(7, 0);
    Geoadd = "GEOADD", -5, First, Some(SortedSet), Support::ALL;
    Georadius = "GEORADIUS", -6, FirstAndStore, Some(SortedSet), Support::ALL;
    Georadiusbymember = "GEORADIUSBYMEMBER", -5, FirstAndStore, Some(SortedSet), Support::ALL;
    Geosearchstore = "GEOSEARCHSTORE", -8, FirstTwo, Some(SortedSet), Support::shared(6, 2);
    Getdel = "GETDEL", 2, First, Some(String), Support::shared(6, 2);
    Getex = "GETEX", -2, First, Some(String), Support::shared(6, 2);
    Getset = "GETSET", 3, First, Some(String), Support::ALL;
    Hdel = "HDEL", -3, First, Some(Hash), Support::ALL;
    Hexpire = "HEXPIRE", -6, First, Some(Hash), Support::since((7, 4), (9, 0));
    Hexpireat = "HEXPIREAT", -6, First, Some(Hash), Support::since((7, 4), (9, 0));
    Hgetdel = "HGETDEL", -5, First, Some(Hash), Support::since((8, 0), (9, 1));
    Hgetex = "HGETEX", -5, First, Some(Hash), Support::since((8, 0), (9, 0));
    Himport = "HIMPORT", -2, Second, Some(Hash), Support::redis(8, 10);
    Hincrby = "HINCRBY", 4, First, Some(Hash), Support::ALL;
    Hincrbyfloat = "HINCRBYFLOAT", 4, First, Some(Hash), Support::ALL;
    Hmset = "HMSET", -4, First, Some(Hash), Support::ALL;
    Hpersist = "HPERSIST", -5, First, Some(Hash), Support::since((7, 4), (9, 0));
    Hpexpire = "HPEXPIRE", -6, First, Some(Hash), Support::since((7, 4), (9, 0));
    Hpexpireat = "HPEXPIREAT", -6, First, Some(Hash), Support::since((7, 4), (9, 0));
    Hset = "HSET", -4, First, Some(Hash), Support::ALL;
    Hsetex = "HSETEX", -6, First, Some(Hash), Support::since((8, 0), (9, 0));
    Hsetnx = "HSETNX", 4, First, Some(Hash), Support::ALL;
    Incr = "INCR", 2, First, Some(String), Support::ALL;
    Incrby = "INCRBY", 3, First, Some(String), Support::ALL;
    Incrbyfloat = "INCRBYFLOAT", 3, First, Some(String), Support::ALL;
    Increx = "INCREX", -2, First, Some(String), Support::redis(8, 8);
    Linsert = "LINSERT", 5, First, Some(List), Support::ALL;
    Lmove = "LMOVE", 5, FirstTwo, Some(List), Support::shared(6, 2);
    Lmovem = "LMOVEM", -5, FirstTwo, Some(List), Support::redis(8, 10);
    Lmpop = "LMPOP", -4, CountedFirst, Some(List), Support::shared(7, 0);
    Lpop = "LPOP", -2, First, Some(List), Support::ALL;
    Lpush = "LPUSH", -3, First, Some(List), Support::ALL;
    Lpushx = "LPUSHX", -3, First, Some(List), Support::ALL;
    Lrem = "LREM", 4, First, Some(List), Support::ALL;
    Lset = "LSET", 4, First, Some(List), Support::ALL;
    Ltrim = "LTRIM", 4, First, Some(List), Support::ALL;
    Migrate = "MIGRATE", -6, None, None, Support::ALL;
    Move = "MOVE", 3, First, None, Support::ALL;
    Mset = "MSET", -3, Pairs, Some(String), Support::ALL;
    Msetex = "MSETEX", -4, CountedPairs, Some(String), Support::since((8, 4), (9, 1));
    Msetnx = "MSETNX", -3, Pairs, Some(String), Support::ALL;
    Multi = "MULTI", 1, None, None, Support::ALL;
    Persist = "PERSIST", 2, First, None, Support::ALL;
    Pexpire = "PEXPIRE", -3, First, None, Support::ALL;
    Pexpireat = "PEXPIREAT", -3, First, None, Support::ALL;
    Pfadd = "PFADD", -2, First, Some(String), Support::ALL;
    Pfcount = "PFCOUNT", -2, All, Some(String), Support::ALL;
    Pfdebug = "PFDEBUG", -3, Second, Some(String), Support::ALL;
    Pfmerge = "PFMERGE", -2, All, Some(String), Support::ALL;
    Psetex = "PSETEX", 4, First, Some(String), Support::ALL;
    Rename = "RENAME", 3, FirstTwo, None, Support::ALL;
    Renamenx = "RENAMENX", 3, FirstTwo, None, Support::ALL;
    Restore = "RESTORE", -4, First, None, Support::ALL;
    RestoreAsking = "RESTORE-ASKING", -4, First, None, Support::ALL;
    Rpop = "RPOP", -2, First, Some(List), Support::ALL;
    Rpoplpush = "RPOPLPUSH", 3, FirstTwo, Some(List), Support::ALL;
    Rpush = "RPUSH", -3, First, Some(List), Support::ALL;
    Rpushx = "RPUSHX", -3, First, Some(List), Support::ALL;
    Sadd = "SADD", -3, First, Some(Set), Support::ALL;
    Script = "SCRIPT", -2, None, None, Support::ALL;
    Sdiffstore = "SDIFFSTORE", -3, All, Some(Set), Support::ALL;
    Select = "SELECT", 2, None, None, Support::ALL;
    Set = "SET", -3, First, Some(String), Support::ALL;
    Setbit = "SETBIT", 4, First, Some(String), Support::ALL;
    Setex = "SETEX", 4, First, Some(String), Support::ALL;
    Setnx = "SETNX", 3, First, Some(String), Support::ALL;
    Setrange = "SETRANGE", 4, First, Some(String), Support::ALL;
    Sinterstore = "SINTERSTORE", -3, All, Some(Set), Support::ALL;
    Smove = "SMOVE", 4, FirstTwo, Some(Set), Support::ALL;
    Sort = "SORT", -2, FirstAndStore, None, Support::ALL;
    Spop = "SPOP", -2, First, Some(Set), Support::ALL;
    Srem = "SREM", -3, First, Some(Set), Support::ALL;
    Sunionstore = "SUNIONSTORE", -3, All, Some(Set), Support::ALL;
    Swapdb = "SWAPDB", 3, None, None, Support::ALL;
    Trimslots = "TRIMSLOTS", -5, None, None, Support::redis(8, 4);
    Unlink = "UNLINK", -2, All, None, Support::ALL;
    Vadd = "VADD", -5, First, Some(Module), Support::redis(8, 0);
    Vrem = "VREM", 3, First, Some(Module), Support::redis(8, 0);
    Vsetattr = "VSETATTR", 4, First, Some(Module), Support::redis(8, 0);
    Xack = "XACK", -4, First, Some(Stream), Support::ALL;
    Xackdel = "XACKDEL", -6, First, Some(Stream), Support::redis(8, 2);
    Xadd = "XADD", -5, First, Some(Stream), Support::ALL;
    Xautoclaim = "XAUTOCLAIM", -6, First, Some(Stream), Support::shared(6, 2);
    Xcfgset = "XCFGSET", -2, First, Some(Stream), Support::redis(8, 6);
    Xclaim = "XCLAIM", -6, First, Some(Stream), Support::ALL;
    Xdel = "XDEL", -3, First, Some(Stream), Support::ALL;
    Xdelex = "XDELEX", -5, First, Some(Stream), Support::redis(8, 2);
    Xgroup = "XGROUP", -2, Second, Some(Stream), Support::ALL;
    Xidmprecord = "XIDMPRECORD", 5, First, Some(Stream), Support::redis(8, 6);
    Xnack = "XNACK", -7, First, Some(Stream), Support::redis(8, 8);
    Xreadgroup = "XREADGROUP", -7, Streams, Some(Stream), Support::ALL;
    Xsetid = "XSETID", -3, First, Some(Stream), Support::ALL;
    Xtrim = "XTRIM", -4, First, Some(Stream), Support::ALL;
    Zadd = "ZADD", -4, First, Some(SortedSet), Support::ALL;
    Zdiffstore = "ZDIFFSTORE", -4, FirstAndCounted, Some(SortedSet), Support::shared(6, 2);
    Zincrby = "ZINCRBY", 4, First, Some(SortedSet), Support::ALL;
    Zinterstore = "ZINTERSTORE", -4, FirstAndCounted, Some(SortedSet), Support::ALL;
    Zmpop = "ZMPOP", -4, CountedFirst, Some(SortedSet), Support::shared(7, 0);
    Zpopmax = "ZPOPMAX", -2, First, Some(SortedSet), Support::ALL;
    Zpopmin = "ZPOPMIN", -2, First, Some(SortedSet), Support::ALL;
    Zrangestore = "ZRANGESTORE", -5, FirstTwo, Some(SortedSet), Support::shared(6, 2);
    Zrem = "ZREM", -3, First, Some(SortedSet), Support::ALL;
    Zremrangebylex = "ZREMRANGEBYLEX", 4, First, Some(SortedSet), Support::ALL;
    Zremrangebyrank = "ZREMRANGEBYRANK", 4, First, Some(SortedSet), Support::ALL;
    Zremrangebyscore = "ZREMRANGEBYSCORE", 4, First, Some(SortedSet), Support::ALL;
    Zunionstore = "ZUNIONSTORE", -4, FirstAndCounted, Some(SortedSet), Support::ALL;
}

/// The subcommands that a server logs, with their arities. These two commands log no others.
pub(super) const XGROUP_SUBCOMMANDS: &[(&str, i8)] =
    &[("CREATE", -5), ("CREATECONSUMER", 5), ("DELCONSUMER", 5), ("DESTROY", 4), ("SETID", -5)];
pub(super) const FUNCTION_SUBCOMMANDS: &[(&str, i8)] = &[("LOAD", -3), ("DELETE", 3), ("FLUSH", -2), ("RESTORE", -3)];

/// Commands that change no data. Servers do not log them, but load a file that has them.
pub(super) const INERT: &str = "\
    ACL ARCOUNT ARGET ARGETRANGE ARGREP ARINFO ARLASTITEMS ARLEN ARMGET ARNEXT AROP ARSCAN ASKING AUTH BACKUP \
    BGREWRITEAOF BGSAVE BITCOUNT BITFIELD_RO BITPOS CLIENT CLUSTERSCAN COMMAND COMMANDLOG CONFIG DBSIZE DIGEST DUMP \
    ECHO EVALSHA_RO EVAL_RO EXISTS EXPIRETIME FAILOVER FCALL_RO GEODIST GEOHASH GEOPOS GEORADIUSBYMEMBER_RO \
    GEORADIUS_RO GEOSEARCH GET GETBIT GETRANGE HELLO HEXISTS HEXPIRETIME HGET HGETALL HKEYS HLEN HMGET HOTKEYS \
    HPEXPIRETIME HPTTL HRANDFIELD HSCAN HSTRLEN HTTL HVALS INFO KEYS LASTSAVE LATENCY LCS LINDEX LLEN LOLWUT LPOS \
    LRANGE MEMORY MGET MODULE MONITOR OBJECT PEXPIRETIME PFSELFTEST PING PSUBSCRIBE PSYNC PTTL PUBLISH PUBSUB \
    PUNSUBSCRIBE QUIT RANDOMKEY READONLY READWRITE REPLCONF REPLICAOF RESET ROLE SAVE SCAN SCARD SDIFF SDIFFCARD \
    SHUTDOWN SINTER SINTERCARD SISMEMBER SLAVEOF SLOWLOG SMEMBERS SMISMEMBER SORT_RO SPUBLISH SRANDMEMBER SSCAN \
    SSUBSCRIBE STRLEN SUBSCRIBE SUBSTR SUNION SUNIONCARD SUNSUBSCRIBE SYNC TIME TOUCH TTL TYPE UNSUBSCRIBE UNWATCH \
    VCARD VDIM VEMB VGETATTR VINFO VISMEMBER VLINKS VRANDMEMBER VRANGE VSIM WAIT WAITAOF WATCH XINFO XLEN XPENDING \
    XRANGE XREAD XREVRANGE ZCARD ZCOUNT ZDIFF ZINTER ZINTERCARD ZLEXCOUNT ZMSCORE ZRANDMEMBER ZRANGE ZRANGEBYLEX \
    ZRANGEBYSCORE ZRANK ZREVRANGE ZREVRANGEBYLEX ZREVRANGEBYSCORE ZREVRANK ZSCAN ZSCORE ZUNION STRALGO";
