//! This process's memory and CPU, as Linux tells them. Elsewhere they are not known.

use std::fs::read_to_string;
use std::path::Path;

use crate::{Kind, Page};

/// The unit of times in `/proc`, whatever the kernel's own tick.
const TICKS_A_SECOND: f64 = 100.0;
/// Version 1 of cgroups writes "no limit" as a number near 2^63.
const NO_LIMIT: u64 = 1 << 60;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Process {
    pub resident_bytes: Option<u64>,
    pub limit_bytes: Option<u64>,
    cpu_seconds: Option<f64>,
}

impl Process {
    /// The memory limit is the lower of `configured` and those of the process's cgroups.
    pub fn read(configured: Option<u64>) -> Self {
        Self::read_under(Path::new("/"), configured)
    }

    fn read_under(root: &Path, configured: Option<u64>) -> Self {
        let own = |name| read_to_string(root.join("proc/self").join(name)).unwrap_or_default();
        let status = own("status");
        let field = |name| {
            let rest = status.lines().find_map(|line| line.strip_prefix(name))?;
            rest.split_whitespace().next()?.parse::<u64>().ok()
        };
        let limits = cgroup_limits(&root.join("sys/fs/cgroup"), &own("cgroup"));
        Self {
            resident_bytes: field("VmRSS:").map(|kib| kib.saturating_mul(1024)),
            limit_bytes: limits.into_iter().chain(configured).min(),
            cpu_seconds: cpu_seconds(&own("stat")),
        }
    }

    pub fn write(&self, page: &mut Page) {
        let help = "CPU time, in user and system mode.";
        page.one(Kind::Counter, "process_cpu_seconds", help, self.cpu_seconds);
        for (name, help, bytes) in [
            ("process_resident_memory_bytes", "Resident memory.", self.resident_bytes),
            ("gateway_memory_limit_bytes", "The cgroup's or the config's limit.", self.limit_bytes),
        ] {
            page.one(Kind::Gauge, name, help, bytes.map(|bytes| bytes as f64));
        }
    }
}

fn cpu_seconds(stat: &str) -> Option<f64> {
    // The command's name, in brackets, may itself hold spaces and brackets.
    let mut times = stat.rsplit_once(')')?.1.split_whitespace().skip(11).map(str::parse::<f64>);
    Some((times.next()?.ok()? + times.next()?.ok()?) / TICKS_A_SECOND)
}

/// A parent's limit binds too. In a container, the root of the mount is the container's own group.
fn cgroup_limits(mount: &Path, memberships: &str) -> Vec<u64> {
    let mut limits = Vec::new();
    for line in memberships.lines() {
        let (folder, file, group) = match line.splitn(3, ':').collect::<Vec<_>>().as_slice() {
            [_, "", group] => (mount.to_owned(), "memory.max", *group),
            [_, "memory", group] => (mount.join("memory"), "memory.limit_in_bytes", *group),
            _ => continue,
        };
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        let texts = groups.filter_map(|group| read_to_string(folder.join(group).join(file)).ok());
        limits.extend(texts.filter_map(|text| text.trim().parse::<u64>().ok()));
    }
    limits.retain(|limit| (1..NO_LIMIT).contains(limit));
    limits
}

#[cfg(test)]
mod tests;
