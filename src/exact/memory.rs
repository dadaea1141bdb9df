//! How much memory this process can still take, where the system tells.

use std::path::{Path, PathBuf};

/// The files of one version of Linux's control groups.
struct Hierarchy {
    file_system: &'static str,
    /// As `/proc/self/cgroup` names it. Version 2 has one hierarchy for all controllers, with no name.
    controller: &'static str,
    limit_file: &'static str,
    /// In `memory.stat`: what the group's processes hold, apart from caches that the kernel can drop.
    held_label: &'static str,
}

const HIERARCHIES: [Hierarchy; 2] = [
    Hierarchy { file_system: "cgroup2", controller: "", limit_file: "memory.max", held_label: "anon " },
    Hierarchy {
        file_system: "cgroup",
        controller: "memory",
        limit_file: "memory.limit_in_bytes",
        held_label: "total_rss ",
    },
];

/// In bytes. It only ever turns a crash into a refusal.
pub fn available_memory() -> Option<u64> {
    available_under(Path::new("/"))
}

fn available_under(root: &Path) -> Option<u64> {
    let kilobytes = |file: &str, label: &str| number(&root.join(file), label).map(|count| count << 10);
    let [resident, mapped] = ["VmRSS:", "VmSize:"].map(|label| kilobytes("proc/self/status", label).unwrap_or(0));
    let address_space =
        number(&root.join("proc/self/limits"), "Max address space").map(|limit| limit.saturating_sub(mapped));
    let groups = HIERARCHIES.iter().map(|hierarchy| hierarchy.room(root, resident));
    groups.chain([address_space, kilobytes("proc/meminfo", "MemAvailable:")]).flatten().min()
}

/// The number after a label at the start of a line.
fn number(file: &Path, label: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

impl Hierarchy {
    /// The least that is left in this process's group, or in one that contains it.
    fn room(&self, root: &Path, resident: u64) -> Option<u64> {
        let (mount_point, group) = self.locate(root)?;
        let room_in = |group: &Path| {
            let folder = mount_point.join(group);
            let held = number(&folder.join("memory.stat"), self.held_label).unwrap_or(resident);
            number(&folder.join(self.limit_file), "").map(|limit| limit.saturating_sub(held))
        };
        group.ancestors().filter_map(room_in).min()
    }

    /// Where the hierarchy is mounted, and the path from there to this process's group.
    fn locate(&self, root: &Path) -> Option<(PathBuf, PathBuf)> {
        let read = |file: &str| std::fs::read_to_string(root.join(file)).ok();
        let is_listed = |names: &str| names.split(',').any(|name| name == self.controller);
        let (groups, mounts) = (read("proc/self/cgroup")?, read("proc/self/mountinfo")?);
        let (_, group) =
            groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(':')).find(|line| is_listed(line.0))?;
        mounts.lines().find_map(|line| {
            let (place, source) = line.split_once(" - ")?;
            let [_, _, _, mounted, mount_point, ..] = place.split(' ').collect::<Vec<_>>()[..] else { return None };
            let [file_system, _, options, ..] = source.split(' ').collect::<Vec<_>>()[..] else { return None };
            // A container may see only its own part of the hierarchy.
            let below = Path::new(group).strip_prefix(mounted).ok()?;
            (file_system == self.file_system && (self.controller.is_empty() || is_listed(options)))
                .then(|| (root.join(mount_point.trim_start_matches('/')), below.to_owned()))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn available_with(files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in [("proc/meminfo", "MemAvailable: 1000 kB\n")].iter().chain(files) {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        available_under(root.path())
    }

    #[test]
    fn a_step_is_bound_by_the_limit_of_its_job() {
        let available = available_with(&[
            ("proc/self/cgroup", "0::/slurm/job_7/step_0\n"),
            ("proc/self/mountinfo", "30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"),
            ("sys/fs/cgroup/slurm/memory.max", "900000\n"),
            ("sys/fs/cgroup/slurm/job_7/memory.max", "5000\n"),
            ("sys/fs/cgroup/slurm/job_7/memory.stat", "anon 1000\nfile 3000\nanon_thp 7\n"),
            ("sys/fs/cgroup/slurm/job_7/step_0/memory.max", "max\n"),
            ("sys/fs/cgroup/slurm/job_8/memory.max", "10\n"),
        ]);
        assert_eq!(available, Some(4000));
    }

    #[test]
    fn a_container_sees_its_group_of_version_1_as_the_root() {
        let mounts = "33 32 0:30 /docker/a /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n\
                      36 32 0:33 /docker/a /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n";
        let available = available_with(&[
            ("proc/self/cgroup", "5:cpu:/docker/a\n4:memory:/docker/a/job\n0::/\n"),
            ("proc/self/mountinfo", mounts),
            ("proc/self/status", "VmRSS: 2 kB\n"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n"),
            ("sys/fs/cgroup/memory/job/memory.limit_in_bytes", "3048\n"),
        ]);
        assert_eq!(available, Some(1000));
    }

    #[test]
    fn without_a_group_the_machine_decides() {
        assert_eq!(available_with(&[]), Some(1_024_000));
    }
}
