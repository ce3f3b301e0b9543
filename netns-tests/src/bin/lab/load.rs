//! What processes ask of the processor.

use std::time::{Duration, Instant};

use netns_tests::Process;
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

pub struct Load {
    /// Processor time for each second, the kernel's work in their system calls included.
    pub cores: f64,
    /// For each second.
    pub wakeups: f64,
}

impl Load {
    /// The load of `processes` together while `work` runs, and its result.
    pub fn during<T>(processes: &[&Process], work: impl FnOnce() -> T) -> (Load, T) {
        let busy = || processes.iter().copied().map(cpu_time).sum::<Duration>();
        let wakeups = || processes.iter().map(|process| process.wakeups()).sum::<u64>();
        let (start, busy_before, wakeups_before) = (Instant::now(), busy(), wakeups());
        let result = work();
        let seconds = start.elapsed().as_secs_f64();
        let load = Load {
            cores: (busy() - busy_before).as_secs_f64() / seconds,
            wakeups: wakeups().saturating_sub(wakeups_before) as f64 / seconds,
        };
        (load, result)
    }
}

/// [`Process::cpu_time`] counts in hundredths of a second, and a call takes about one each second.
fn cpu_time(process: &Process) -> Duration {
    let clock = clock_getcpuclockid(Pid::from_raw(process.pid() as i32));
    clock.and_then(|clock| clock.now()).expect("the process is running").into()
}
