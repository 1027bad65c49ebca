//! Sorted sets.

use super::template::{Template, command};
use crate::harness::Release;

pub const TEMPLATES: &[Template] = &[
    command("ZADD <zset> !{<score> <member>}").often(),
    command("ZADD <zset> [NX|XX] ([CH] {<score> <member>}|INCR <score> <member>)")
        .only_on(&[Release::Redis5_0])
        .often(),
    command("ZADD <zset> [NX|[XX] [GT|LT]] [CH] {<score> <member>}").only_on(Release::SINCE_6).often(),
    command("ZADD <zset> [NX|[XX] [GT|LT]] INCR <score> <member>").only_on(Release::SINCE_6),
    command("ZINCRBY <zset> <score> <member>"),
    command("ZREM <zset> {<member>}"),
    command("ZREMRANGEBYRANK <zset> <index> <index>").seldom(),
    command("ZREMRANGEBYSCORE <zset> <score-bound> <score-bound>").seldom(),
    command("ZREMRANGEBYLEX <zset> <lex-bound> <lex-bound>").seldom(),
    command("ZPOPMIN <zset> [<count>]"),
    command("ZPOPMAX <zset> [<count>]"),
    command("ZMPOP #{<zset>} (MIN|MAX) [COUNT <count>]"),
    command("BZPOPMIN {<zset>} 1").blocking(),
    command("BZPOPMAX {<zset>} 1").blocking(),
    command("BZMPOP 1 #{<zset>} (MIN|MAX) [COUNT <count>]").blocking(),
    command("ZRANGESTORE <zset> <zset> <index> <index> [REV]").only_on(Release::SINCE_7).seldom(),
    command("ZRANGESTORE <zset> <zset> <score-bound> <score-bound> BYSCORE [REV] [LIMIT <count> <index>]")
        .only_on(Release::SINCE_7)
        .seldom(),
    command("ZRANGESTORE <zset> <zset> <lex-bound> <lex-bound> BYLEX [REV] [LIMIT <count> <index>]")
        .only_on(Release::SINCE_7)
        .seldom(),
    // Redis 6.2.6 crashes if the first member that it stores is long.
    command("ZADD short-members {<score> (a|b|c|d|1|2)}").only_on(&[Release::Redis6_2]).seldom(),
    command("ZRANGESTORE <zset> short-members (<index> <index>|<score-bound> <score-bound> BYSCORE) [REV]")
        .only_on(&[Release::Redis6_2])
        .seldom(),
    command("ZRANGESTORE <zset> short-members <lex-bound> <lex-bound> BYLEX [REV] [LIMIT <count> <index>]")
        .only_on(&[Release::Redis6_2])
        .seldom(),
    command("ZDIFFSTORE <zset> #{<zset>|<set>}").seldom(),
    command("ZUNIONSTORE <zset> (#{<zset>|<set>}|2 <zset> <zset> WEIGHTS <score> <score>) [AGGREGATE (SUM|MIN|MAX)]"),
    command("ZINTERSTORE <zset> (#{<zset>|<set>}|2 <zset> <zset> WEIGHTS <score> <score>) [AGGREGATE (SUM|MIN|MAX)]")
        .seldom(),
    command("ZUNIONSTORE <zset> 2 <zset> <zset> [WEIGHTS <score> <score>] AGGREGATE COUNT")
        .only_on(&[Release::Redis8_10])
        .seldom(),
    command("ZINTERSTORE <zset> 2 <zset> <zset> [WEIGHTS <score> <score>] AGGREGATE COUNT")
        .only_on(&[Release::Redis8_10])
        .seldom(),
];
