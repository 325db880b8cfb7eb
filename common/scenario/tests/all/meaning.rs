//! What valid scenarios resolve to.

use std::collections::BTreeSet;

use dot16_core::config::{AirOptions, CellConfig, Direction, HandoverOptions};
use dot16_core::relay::ZoneConfig;
use dot16_core::world::{Motion, Position, Strength, Tuning, WorldChange};
use dot16_core::{Command, NodeId};
use dot16_scenario::{Action, Expected, NodeConfig, Op, Plan, Traffic, examples};
use serde_json::json;

use crate::{TOWN, plan, radio};

fn cell<'a>(plan: &'a Plan, name: &str) -> &'a CellConfig {
    plan.nodes.iter().find(|node| node.name == name).and_then(|node| node.cell()).expect(name)
}

fn distance(a: Position, b: Position) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

#[test]
fn every_example_loads_and_so_does_its_resolved_form() {
    for example in examples() {
        let first = plan(example.text, &[]);
        assert!(!first.checks.is_empty() && example.summary().ends_with('.'), "{}", example.name);
        assert_eq!(plan(&first.resolved, &[]), first, "{}", example.name);
    }
}

#[test]
fn every_file_in_the_scenarios_folder_is_built_in() {
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../scenarios")).unwrap();
    let files: BTreeSet<_> = folder.map(|file| file.unwrap().file_name().into_string().unwrap()).collect();
    assert_eq!(files, examples().iter().map(|example| format!("{}.toml", example.name)).collect());
}

#[test]
fn the_keys_defaults_are_those_of_the_cores() {
    let plan = plan(&format!("{TOWN}[[rs]]\nname = 'hill'\nparent = 'tower'\nposition = [900, 0]"), &[]);
    let tower = cell(&plan, "tower");
    assert_eq!(tower.air, AirOptions::default());
    assert_eq!(tower.handover, HandoverOptions::default());
    assert_eq!(tower.relay_zone, Some(ZoneConfig::default()));
    assert_eq!(plan.world.tuning, Tuning::default());
    let NodeConfig::Relay(hill) = &plan.nodes[1].config else { panic!("relays follow cells") };
    assert_eq!(hill.parent_cell_id, tower.cell_id);
    assert_ne!(hill.cell.cell_id % 3, tower.cell_id % 3);
}

#[test]
fn rounds_meet_in_the_middle_of_the_gaps() {
    let plan = plan(TOWN, &["duration=1.001s"]);
    assert_eq!((plan.world.rounds.period, plan.world.rounds.split), (56_000, 336 + 29 * 1152 + 592));
    assert_eq!(radio(&plan, "tower").clock_offset, -336);
    assert_eq!(plan.duration, Some(201 * 56_000));
    assert_eq!(crate::plan(TOWN, &["duration=forever"]).duration, None);
}

#[test]
fn a_node_inherits_the_keys_that_it_does_not_set() {
    let text = format!("{TOWN}[[bs]]\nname = 'other'\nair.dl_mcs = 3\n[air]\ndl_mcs = 9\nul_mcs = 5");
    let plan = plan(&text, &[]);
    let mcs = |name| (cell(&plan, name).air.dl_mcs, cell(&plan, name).air.ul_mcs);
    assert_eq!([mcs("tower"), mcs("other")], [(Some(9), Some(5)), (Some(3), Some(5))]);
}

#[test]
fn adjacent_sites_of_a_hexagon_differ_in_sch_tones_and_in_carrier() {
    let ids = plan(TOWN, &["bs.tower.sites=19"]);
    let carriers = plan(TOWN, &["bs.tower.sites=19", "bs.tower.frequencies=[2.5GHz, 2.51GHz, 2.52GHz]"]);
    let mut adjacent = 0;
    for (a, b) in (0..19).flat_map(|a| (0..a).map(move |b| (a, b))) {
        let id = |index: usize| ids.nodes[index].cell().unwrap().cell_id;
        let metres = distance(ids.world.radios[a].position, ids.world.radios[b].position);
        assert!(metres > 1499.0 && id(a) != id(b));
        if metres < 1501.0 {
            adjacent += 1;
            assert_ne!(id(a) % 3, id(b) % 3, "sites {a} and {b}");
            assert_ne!(carriers.world.radios[a].frequency_hz, carriers.world.radios[b].frequency_hz);
        }
    }
    assert_eq!(adjacent, 42);
    let nearest: BTreeSet<_> = cell(&ids, "tower-1").neighbours[..6].iter().map(|other| other.id.0).collect();
    assert_eq!(nearest, (2..=7).collect());
}

#[test]
fn fifty_seven_sectors_get_their_own_ids_and_room_for_their_mobiles() {
    let plan =
        plan(TOWN, &["bs.tower.sites=19", "bs.tower.sectors=3", "ms.car.count=570", "ms.car.radius=3km"]);
    let cells: Vec<_> = plan.nodes.iter().filter_map(|node| node.cell()).collect();
    assert_eq!(cells.iter().map(|cell| cell.cell_id).collect::<BTreeSet<_>>().len(), 57);
    assert!(cells.iter().enumerate().all(|(index, cell)| usize::from(cell.cell_id) % 3 == index % 3));
    assert!(cells.iter().all(|cell| (16..=60).contains(&cell.capacity)));
    let sector = radio(&plan, "tower-2-3");
    assert_eq!((sector.azimuth_deg, sector.gain_dbi, &*sector.site), (240.0, 17.0, "tower-2"));
}

#[test]
fn only_a_mobile_that_can_be_heard_from_afar_makes_a_cell_long() {
    let is_long = |set: &[&str]| cell(&plan(TOWN, set), "tower").air.long_range;
    let far = "ms.car.position=[30km, 0]";
    assert!(is_long(&[far, "channel.path_loss=free-space"]));
    assert!(!is_long(&[far, "channel.path_loss=free-space", "air.long_range=false"]));
    assert!(!is_long(&[far]) && !is_long(&["channel.path_loss=free-space"]));
}

#[test]
fn a_group_fills_its_disc_evenly_and_keeps_its_places_as_it_grows() {
    let group = |count: &str| plan(TOWN, &["ms.car.position=[0, 0]", "ms.car.radius=100m", count]);
    let (small, large) = (group("ms.car.count=1"), group("ms.car.count=4000"));
    assert_eq!(radio(&small, "car-1"), radio(&large, "car-1"));
    let radii: Vec<_> =
        large.world.radios[1..].iter().map(|radio| distance(radio.position, [0.0; 2])).collect();
    assert!(radii.iter().all(|metres| (35.0..=100.0).contains(metres)));
    // Half of the ring's area lies within 74.9 m; the count's standard deviation is 32.
    assert!(radii.iter().filter(|&&metres| metres < 74.9).count().abs_diff(2000) < 100);
    assert!(large.world.radios[1..].iter().all(|radio| radio.clock_error_ppm.abs() <= 2.0));
    assert_eq!((cell(&small, "tower").capacity, cell(&large, "tower").capacity), (1, 320));
}

#[test]
fn a_convoy_keeps_its_formation() {
    let plan =
        plan(TOWN, &["ms.car.count=2", "ms.car.radius=50m", "ms.car.route=[[900, 0]]", "ms.car.loop=true"]);
    let car = radio(&plan, "car-2");
    let Motion::Route { points, looping: true } = &car.motion else { panic!("{:?}", car.motion) };
    assert!(distance(points[0], [car.position[0] + 600.0, car.position[1]]) < 1e-9);
}

#[test]
fn a_ramp_powers_mobiles_on_in_turn_and_off_after_their_stay() {
    let plan = plan(TOWN, &["ms.car.count=2", "ms.car.arrival=ramp", "ms.car.over=1s", "ms.car.stay=2s"]);
    let script: Vec<_> =
        plan.events.iter().map(|event| (plan.seconds(event.at), event.action.clone())).collect();
    let step = |seconds, node, command| (seconds, Action::Command(NodeId(node), command));
    assert_eq!(
        script,
        [step(0.5, 3, Command::PowerOn), step(2.0, 2, Command::PowerOff), step(2.5, 3, Command::PowerOff)]
    );
    let starts_off =
        |index: usize| matches!(&plan.nodes[index].config, NodeConfig::Mobile(mobile) if mobile.starts_off);
    assert_eq!([starts_off(1), starts_off(2)], [false, true]);
}

#[test]
fn a_mobile_is_told_its_flows_and_the_replies_to_its_pings() {
    let flows = "[[flow]]\nname = 'echo'\nms = 'car'\nkind = 'ping'\n[[flow]]\nname = 'call'\nms = 'car'\nkind = 'voip'";
    let plan = plan(&format!("{TOWN}{flows}"), &["ms.car.count=2"]);
    assert_eq!(
        plan.flows.iter().map(|flow| &*flow.name).collect::<Vec<_>>(),
        ["echo-1", "echo-2", "call-1", "call-2"]
    );
    assert_eq!(plan.flows[0].traffic, Traffic::Ping { interval: 1_120_000 });
    let NodeConfig::Mobile(second) = &plan.nodes[2].config else { panic!("mobiles follow cells") };
    let told: Vec<_> =
        second.flows.iter().map(|flow| (flow.id.0, flow.direction, flow.arq, flow.deadline)).collect();
    assert_eq!(
        told,
        [
            (2, Direction::Down, true, None),
            (6, Direction::Up, true, None),
            (4, Direction::Down, false, Some(560_000))
        ]
    );
    assert_eq!(plan.flows[1].reply.as_ref(), Some(&second.flows[1]));
}

#[test]
fn settings_reach_entries_by_name_index_and_pattern() {
    let text = format!(
        "{TOWN}[[link]]\nbetween = ['tower', 'car']\nsnr = '3dB'\n[checks]\nup = 'ms.car.entries == 1'"
    );
    let plan = plan(
        &text,
        &["ms.car.speed=36km/h", "link.0.loss=120dB", "bs.*.antennas=4", "checks.up=", "radio.dl_ul=6:2"],
    );
    assert_eq!((radio(&plan, "car").speed_mps, radio(&plan, "tower").antennas), (10.0, 4));
    assert_eq!(plan.world.links[0].strength, Some(Strength::LossDb(120.0)));
    assert_eq!((plan.checks.len(), plan.numerology.dl_subframes()), (0, 6));
}

#[test]
fn checks_are_parsed_whatever_the_names_hold() {
    let plan = plan(
        TOWN,
        &["bs.tower.name=a >= b", "checks.x=bs.a >= b.connected<=2.5", "checks.y=ms.*.serving != 'a >= b'"],
    );
    let parts = |index: usize| {
        (plan.checks[index].path.join("|"), plan.checks[index].op, plan.checks[index].value.clone())
    };
    assert_eq!(parts(0), ("bs|a >= b|connected".into(), Op::AtMost, Expected::Number(2.5)));
    assert_eq!(parts(1), ("ms|*|serving".into(), Op::NotEqual, Expected::Text("a >= b".into())));
}

#[test]
fn a_live_action_replays_as_an_event() {
    let town = plan(TOWN, &[]);
    let moved = Action::World(WorldChange::Move { node: NodeId(2), position: [10.0, -2.5] });
    for position in [json!([10, -2.5]), json!("10,-2.5"), json!("[10m, -2.5m]")] {
        let live = town
            .live_action("move", json!({"node": "car", "position": position}).as_object().unwrap())
            .unwrap();
        assert_eq!(live.actions, std::slice::from_ref(&moved));
        let replay = plan(&format!("{}\n{}", town.resolved, live.to_toml(town.seconds(1_234_567))), &[]);
        assert_eq!((replay.events[0].at, &replay.events[0].action), (1_234_567, &moved));
    }
    let link = json!({"between": "tower,car", "loss": "99dB"});
    assert_eq!(town.live_action("set-link", link.as_object().unwrap()).unwrap().actions.len(), 1);
}
