//! Why a job could not run. Damaged data is not an error: it is a finding in the job's report.

use std::io;
use std::path::{Path, PathBuf};

/// The result of a job.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a job could not run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The system refused an operation on a file.
    #[error("cannot {action} {}: {source}", crate::text::path(path))]
    #[non_exhaustive]
    Io {
        /// What was tried, such as `open`.
        action: &'static str,
        /// The file.
        path: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// The writer that the caller supplied failed.
    #[error("cannot write the output: {0}")]
    Output(#[source] io::Error),
    /// The request cannot be met as it stands. The message says what to change.
    #[error("{0}")]
    Usage(String),
    /// A server could not be reached, or would not answer what it was asked. The message holds no password.
    #[error("{0}")]
    Server(String),
}

impl Error {
    /// Names the file that a writer's failure concerns.
    pub(crate) fn writing_to(self, path: &Path) -> Self {
        match self {
            Self::Output(source) => Self::Io { action: "write", path: path.to_owned(), source },
            other => other,
        }
    }

    /// Adds to what the system said.
    pub(crate) fn with_advice(self, advice: &str) -> Self {
        match self {
            Self::Io { action, path, source } => {
                Self::Io { action, path, source: io::Error::new(source.kind(), format!("{source}; {advice}")) }
            }
            other => other,
        }
    }
}

/// Names the file and the operation behind an I/O error.
pub(crate) trait IoContext<T> {
    fn doing(self, action: &'static str, path: &Path) -> Result<T>;
}

impl<T, E: Into<io::Error>> IoContext<T> for Result<T, E> {
    fn doing(self, action: &'static str, path: &Path) -> Result<T> {
        self.map_err(|source| Error::Io { action, path: path.to_owned(), source: source.into() })
    }
}
