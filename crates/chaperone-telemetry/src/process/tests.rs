use super::*;

fn read(files: &[(&str, &str)], configured: Option<u64>) -> Process {
    let root = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = root.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }
    Process::read_under(root.path(), configured)
}

#[test]
fn the_lowest_limit_of_the_groups_and_the_config_binds() {
    let files = [
        ("proc/self/cgroup", "0::/pods/one\n"),
        ("sys/fs/cgroup/pods/one/memory.max", "max\n"),
        ("sys/fs/cgroup/pods/memory.max", "2000\n"),
    ];
    for (configured, limit) in [(None, 2000), (Some(3000), 2000), (Some(1000), 1000)] {
        assert_eq!(read(&files, configured).limit_bytes, Some(limit));
    }
}

#[test]
fn version_1_of_cgroups_is_read_and_its_huge_number_is_no_limit() {
    for (text, limit) in [("4096\n", Some(4096)), ("9223372036854771712\n", None)] {
        let files = [
            ("proc/self/cgroup", "5:cpu,cpuacct:/docker/a\n4:memory:/docker/a\n"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", text),
        ];
        assert_eq!(read(&files, None).limit_bytes, limit);
    }
}

#[test]
fn memory_and_cpu_are_read_whatever_the_command_is_called() {
    let files = [
        ("proc/self/status", "Name:\tx\nVmRSS:\t    2 kB\n"),
        ("proc/self/stat", "7 (a) b) S 1 7 7 0 -1 4194304 90 0 0 0 150 25 0 0 20 0"),
    ];
    let process = read(&files, None);
    assert_eq!((process.resident_bytes, process.cpu_seconds), (Some(2048), Some(1.75)));
}

#[test]
fn without_proc_nothing_is_known() {
    assert_eq!(read(&[], None), Process::default());
}
