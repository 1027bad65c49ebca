//! Ending with a message and a clean folder when the machine fails under a job, or the user interrupts it.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::mem::MaybeUninit;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::Exit;

/// Uses only calls that are safe in a signal handler and need no memory.
fn die(message: &str, exit: Exit) -> ! {
    // SAFETY: the pointer and the length are those of a live string.
    unsafe {
        libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len());
        libc::_exit(exit as i32)
    }
}

/// For a mapped page that cannot be read. The program gets a signal when it touches one, and a write from one fails.
pub const UNREADABLE_INPUT: &str = "\
rdbtool: cannot read the input: it shrank while it was being read, or the disk failed
  If the disk failed, copy the file with ddrescue, and run `rdbtool repair --salvage` on the copy.
";

extern "C" fn on_bus_error(_: libc::c_int) {
    die(UNREADABLE_INPUT, Exit::CouldNotRun);
}

/// The system's allocator, with a refusal in place of an abort when memory runs out.
struct Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

#[inline]
fn granted(memory: *mut u8) -> *mut u8 {
    if memory.is_null() {
        let refusal = "rdbtool: refused: this input needs more memory than is free, or than `ulimit -d` allows\n  \
            If more is free than the system says, set RDBTOOL_FREE_MEMORY_MB.\n";
        die(refusal, Exit::BadData);
    }
    memory
}

// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the contract of `GlobalAlloc`, here and below.
        granted(unsafe { System.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        granted(unsafe { System.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        granted(unsafe { System.realloc(memory, layout, size) })
    }

    #[inline]
    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(memory, layout) }
    }
}

/// A kernel that overcommits grants any amount, and then kills some process, perhaps the server. A limit makes the
/// allocation fail instead.
fn limit_memory() {
    /// Below this, the threads' stacks and reserved but untouched memory would count for too much.
    const LEAST: u64 = 256 << 20;
    let limit = getrlimit(Resource::Data);
    let free = rdbtool::free_memory().map(|free| free.max(LEAST));
    let current = limit.current.into_iter().chain(free).min();
    let _ = setrlimit(Resource::Data, Rlimit { current, ..limit });
}

/// Must be called before any other thread starts, since threads inherit which signals are blocked.
pub fn prepare() {
    limit_memory();
    // SAFETY: the handler is safe to run in a signal. Each set is initialised by `sigemptyset` before it is read.
    let endings = unsafe {
        libc::signal(libc::SIGBUS, on_bus_error as *const () as libc::sighandler_t);
        // A write past the limit on file size then fails like any other.
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
        let mut endings = MaybeUninit::uninit();
        libc::sigemptyset(endings.as_mut_ptr());
        for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP] {
            // One that is ignored, as under `nohup`, stays so.
            if libc::signal(signal, libc::SIG_DFL) == libc::SIG_IGN {
                libc::signal(signal, libc::SIG_IGN);
            } else {
                libc::sigaddset(endings.as_mut_ptr(), signal);
            }
        }
        endings.assume_init()
    };
    // SAFETY: the set is initialised, and the old mask is not asked for.
    let mask = move |how| unsafe { libc::pthread_sigmask(how, &endings, std::ptr::null_mut()) };
    mask(libc::SIG_BLOCK);
    let waiter = std::thread::Builder::new().stack_size(64 << 10).spawn(move || {
        let mut signal = 0;
        // SAFETY: both pointers are to live values.
        while unsafe { libc::sigwait(&endings, &mut signal) } != 0 {}
        rdbtool::abandon_outputs();
        mask(libc::SIG_UNBLOCK);
        // SAFETY: it has no preconditions. The signal's default action ends the process, as the shell expects.
        unsafe { libc::raise(signal) };
    });
    if waiter.is_err() {
        mask(libc::SIG_UNBLOCK);
    }
}
