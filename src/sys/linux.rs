//! Whether to use what only Linux offers. Each such call has a way that POSIX allows beside it.

use std::sync::LazyLock;

/// `RDBTOOL_POSIX_ONLY` lets the tests take the other ways on Linux.
pub(super) fn is_usable() -> bool {
    static IS_USABLE: LazyLock<bool> =
        LazyLock::new(|| cfg!(target_os = "linux") && std::env::var_os("RDBTOOL_POSIX_ONLY").is_none());
    *IS_USABLE
}
