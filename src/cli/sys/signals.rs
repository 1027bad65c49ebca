//! Ending with a message when a mapped file cannot be read, and with a clean folder when the user interrupts.

use std::io;
use std::mem::MaybeUninit;
use std::sync::OnceLock;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::SeqCst;

use libc::c_int;

use super::exit_at_once;
use crate::cli::exit::Exit;

/// For a mapped page that cannot be read. The program gets a signal when it touches one, and a write from one fails.
pub const UNREADABLE_INPUT: &str = "\
rdbtool: cannot read the input: it shrank while it was being read, or the disk failed
  If the disk failed, copy the file with ddrescue, and run `rdbtool repair --salvage` on the copy.
";

/// Whether a write failed because its bytes lie in such a page.
pub fn means_unreadable_input(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::EFAULT)
}

extern "C" fn on_bus_error(_: c_int) {
    exit_at_once(UNREADABLE_INPUT, Exit::CouldNotRun);
}

static STOP_WORK: OnceLock<Box<dyn Fn() -> bool + Send + Sync>> = OnceLock::new();
/// The first interrupt, or zero.
static RECEIVED: AtomicI32 = AtomicI32::new(0);

/// Has the first interrupt call `stop`. If that returns true, the program goes on until [`end_if_interrupted`] or until
/// a second interrupt.
pub fn on_first_interrupt(stop: impl Fn() -> bool + Send + Sync + 'static) {
    let _ = STOP_WORK.set(Box::new(stop));
}

pub fn end_if_interrupted() {
    if let signal @ 1.. = RECEIVED.load(SeqCst) {
        Interrupts::not_ignored().end_by(signal);
    }
}

/// Must be called before any other thread starts, since threads inherit which signals are blocked.
pub fn install_handlers() {
    // SAFETY: the handler is safe to run in a signal.
    unsafe {
        libc::signal(libc::SIGBUS, on_bus_error as *const () as libc::sighandler_t);
        // A write past the limit on file size then fails like any other.
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
    let interrupts = Interrupts::not_ignored();
    interrupts.mask(libc::SIG_BLOCK);
    let waiter = std::thread::Builder::new().stack_size(64 << 10).spawn(move || {
        let mut signal = interrupts.wait();
        RECEIVED.store(signal, SeqCst);
        if STOP_WORK.get().is_some_and(|stop| stop()) {
            signal = interrupts.wait();
        }
        interrupts.end_by(signal);
    });
    if waiter.is_err() {
        interrupts.mask(libc::SIG_UNBLOCK);
    }
}

/// The signals that ask the program to end.
#[derive(Clone, Copy)]
struct Interrupts(libc::sigset_t);

impl Interrupts {
    /// One that is ignored, as under `nohup`, stays so.
    fn not_ignored() -> Self {
        let mut set = MaybeUninit::uninit();
        // SAFETY: the set is initialised by `sigemptyset` before it is read.
        unsafe {
            libc::sigemptyset(set.as_mut_ptr());
            for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP] {
                if libc::signal(signal, libc::SIG_DFL) == libc::SIG_IGN {
                    libc::signal(signal, libc::SIG_IGN);
                } else {
                    libc::sigaddset(set.as_mut_ptr(), signal);
                }
            }
            Self(set.assume_init())
        }
    }

    /// Blocks or unblocks them for this thread.
    fn mask(&self, how: c_int) {
        // SAFETY: the set is initialised, and the old mask is not asked for.
        unsafe { libc::pthread_sigmask(how, &self.0, std::ptr::null_mut()) };
    }

    fn end_by(&self, signal: c_int) {
        rdbtool::abandon_outputs();
        self.mask(libc::SIG_UNBLOCK);
        // SAFETY: it has no preconditions. The signal's default action ends the process, as the shell expects.
        unsafe { libc::raise(signal) };
    }

    fn wait(&self) -> c_int {
        let mut signal = 0;
        // SAFETY: both pointers are to live values.
        while unsafe { libc::sigwait(&self.0, &mut signal) } != 0 {}
        signal
    }
}
