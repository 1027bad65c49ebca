//! A cluster of three primaries on loopback.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::{Backup, FAR, codes, free_port, held, launch, restore};
use crate::harness::{Dataset, Fact, Launch, Release, Server, rdbtool};

/// Those of `redis-cli --cluster create`.
const SLOTS: [(u16, u16); 3] = [(0, 5460), (5461, 10922), (10923, 16383)];

struct Cluster {
    nodes: Vec<Server>,
    ports: [u16; 3],
    ids: Vec<String>,
}

impl Cluster {
    fn start(release: Release, allows_restore: bool) -> Self {
        let ports = [(); 3].map(|()| free_port());
        let start = |port: &u16| {
            let settings = [("cluster-enabled", "yes"), ("bind", "127.0.0.1"), ("port", &port.to_string())];
            launch(release, allows_restore).set_all(&settings).start()
        };
        let nodes = Vec::from_iter(ports.iter().map(start));
        for (number, (node, (first, last))) in nodes.iter().zip(SLOTS).enumerate() {
            let slots = String::from_iter((first..=last).map(|slot| format!(" {slot}")));
            node.client().run(&format!("CLUSTER ADDSLOTS{slots}"));
            node.client().run(&format!("CLUSTER SET-CONFIG-EPOCH {}", number + 1));
        }
        for (node, port) in [(0, 1), (0, 2), (1, 2)] {
            nodes[node].client().run(&format!("CLUSTER MEET 127.0.0.1 {}", ports[port]));
        }
        let started = Instant::now();
        while !nodes.iter().all(|node| node.client().run("CLUSTER INFO").text().contains("cluster_state:ok")) {
            assert!(started.elapsed() < Duration::from_secs(60), "the cluster does not form");
            std::thread::sleep(Duration::from_millis(50));
        }
        let ids = nodes.iter().map(|node| node.client().run("CLUSTER MYID").text()).collect();
        Self { nodes, ports, ids }
    }

    fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.ports[1])
    }

    /// The slot of a key, and the number of the node that it was first given to.
    fn place_of(&self, key: &str) -> (u16, usize) {
        let slot = self.nodes[0].client().run(&format!("CLUSTER KEYSLOT {key}")).integer() as u16;
        (slot, SLOTS.iter().position(|(_, last)| slot <= *last).unwrap())
    }

    fn begin_migration(&self, slot: u16, from: usize, to: usize) {
        self.nodes[to].client().run(&format!("CLUSTER SETSLOT {slot} IMPORTING {}", self.ids[from]));
        self.nodes[from].client().run(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", self.ids[to]));
    }

    fn end_migration(&self, slot: u16, from: usize, to: usize) {
        let mut source = self.nodes[from].client();
        while let Some(key) = source.run(&format!("CLUSTER GETKEYSINSLOT {slot} 1")).items().first() {
            source.run_with(&format!("MIGRATE 127.0.0.1 {} ? 0 20000", self.ports[to]), &[&key.bytes()]);
        }
        for node in [to, from, 3 - to - from] {
            self.nodes[node].client().run(&format!("CLUSTER SETSLOT {slot} NODE {}", self.ids[to]));
        }
    }

    /// What each node holds, as a standalone server shows it.
    fn parts(&self) -> Vec<Dataset> {
        self.nodes.iter().map(|node| held(&Launch::new(node.release).with_copy_of(&node.save()).start())).collect()
    }

    #[track_caller]
    fn assert_holds(&self, expected: &Dataset) {
        let parts = self.parts();
        assert_eq!(parts.iter().map(Dataset::len).sum::<usize>(), expected.len());
        // `MIGRATE` puts an expiry time off by some milliseconds.
        let inexact = |dataset: Dataset| {
            dataset.without_values(|fact, time| *fact == Fact::ExpiresAt && time.starts_with(&FAR[..9]))
        };
        inexact(Dataset::union(parts)).compare(&inexact(expected.clone())).unwrap();
    }
}

on_each_server!(keys_arrive_in_slots_that_stay_half_migrated: redis_6_2 Redis6_2, redis_8_10 Redis8_10, valkey_9_1 Valkey9_1);
fn keys_arrive_in_slots_that_stay_half_migrated(release: Release) {
    let backup = Backup::with_huge_keys(release);
    for allows_restore in [true, false] {
        let cluster = Cluster::start(release, allows_restore);
        let places = ["huge", "list:7", "string:1"].map(|key| cluster.place_of(key));
        cluster.nodes[places[0].1].client().run("SET {huge}list live");
        places.iter().for_each(|&(slot, from)| cluster.begin_migration(slot, from, (from + 1) % 3));

        let report = restore(&backup.path, &cluster.url(), "--skip-existing --verify", 0);
        assert_eq!([&report["cluster_primaries"], &report["verified_keys"], &report["skipped_keys"]], [3, 1803, 1]);
        assert_eq!(restore(&backup.path, &cluster.url(), "", 1)["existing_keys"], 1804);
        restore(&backup.path, &cluster.url(), "--replace --verify --key {huge}list --key list:7", 0);
        places.iter().for_each(|&(slot, from)| cluster.end_migration(slot, from, (from + 1) % 3));
        cluster.assert_holds(&backup.data);
    }
}

on_each_server!(keys_arrive_while_slots_move_to_and_fro: redis_7_0 Redis7_0, valkey_8_1 Valkey8_1);
fn keys_arrive_while_slots_move_to_and_fro(release: Release) {
    let backup = Backup::with_huge_keys(release);
    for allows_restore in [true, false] {
        let (cluster, is_done) = (Cluster::start(release, allows_restore), AtomicBool::new(false));
        std::thread::scope(|scope| {
            let mover = scope.spawn(|| {
                let (mut places, mut moves) = (["huge", "hash:9", "set:200"].map(|key| cluster.place_of(key)), 0);
                while !is_done.load(Relaxed) {
                    let (slot, from) = &mut places[moves % 3];
                    let to = (*from + 1) % 3;
                    cluster.begin_migration(*slot, *from, to);
                    std::thread::sleep(Duration::from_millis(30));
                    cluster.end_migration(*slot, *from, to);
                    std::thread::sleep(Duration::from_millis(150));
                    (*from, moves) = (to, moves + 1);
                }
                moves
            });
            let output = super::command(&backup.path, &cluster.url(), "--verify --rate 1000").output();
            is_done.store(true, Relaxed);
            assert!(output.as_ref().unwrap().status.success(), "{:.2000}", super::said(&output.unwrap()));
            assert!(mover.join().unwrap() >= 3);
        });
        cluster.assert_holds(&backup.data);
    }
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn a_cluster_takes_only_db_0_and_a_split_has_what_each_node_gets() {
    let (release, cluster) = (Release::Redis7_0, Cluster::start(Release::Redis7_0, true));
    let rdb = release.sample_rdb();
    assert_eq!(codes(&restore(&rdb, &cluster.url(), "", 1)), ["needs-databases"]);
    assert!(cluster.parts().iter().all(|part| part.len() == 0));
    assert_eq!(restore(&rdb, &cluster.url(), "--db 0 --verify", 0)["libraries"], 1);

    let nodes_conf = cluster.nodes[0].socket().with_file_name("nodes.conf");
    for split in ["3", nodes_conf.to_str().unwrap()] {
        let folder = tempfile::tempdir().unwrap();
        rdbtool::succeed(&["rewrite", "--db", "0", "--split", split, "-o", folder.path().to_str().unwrap()], &rdb)
            .unwrap();
        for (number, part) in (1..).zip(cluster.parts()) {
            let server = Launch::new(release).with_copy_of(&folder.path().join(format!("node-{number}.rdb"))).start();
            held(&server).compare(&part).unwrap();
        }
    }
}
