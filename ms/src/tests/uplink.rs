use dot16_access::Connections;
use dot16_core::{Dbm, FlowId};
use dot16_mac::message::{FlowDirection, ServiceFlow};
use dot16_mac::{Cid, Item, RequestKind, parse_burst};

use super::*;
use crate::allocation::BandwidthRequests;
use crate::downlink::Answer;
use crate::flows::Flows;
use crate::outbox::Outbox;
use crate::uplink::{Due, Uplink};

const CID: Cid = Cid(5);

fn with_backlog(bytes: usize) -> Connections {
    let mut connections = Connections::new(FlowDirection::Up, CID);
    connections.open(ServiceFlow { sfid: 1, direction: FlowDirection::Up, ..ServiceFlow::default() });
    connections.push(FlowId(1), vec![0; bytes].into(), None).unwrap();
    connections
}

#[test]
fn a_burst_asks_for_what_it_leaves_behind() {
    let mut connections = with_backlog(1000);
    let (payload, _) = BandwidthRequests::new().fill_burst(&mut connections, CID.0, 200, Dbm(10.0));
    let Some(Ok(Item::Request(request))) = parse_burst(&payload).next() else { panic!("no request") };
    assert_eq!(request.bytes as usize, connections.backlog());
    assert_eq!(request.kind, RequestKind::WithPower { half_dbm: 20 });
    assert_eq!(payload.len(), 200);
}

#[test]
fn a_burst_leaves_out_its_request_until_the_cells_account_runs_low() {
    let (mut connections, mut requests) = (with_backlog(700), BandwidthRequests::new());
    let asks = [(); 5].map(|()| {
        let (payload, _) = requests.fill_burst(&mut connections, CID.0, 100, Dbm(10.0));
        assert_eq!(payload.len(), 100);
        matches!(parse_burst(&payload).next(), Some(Ok(Item::Request(_))))
    });
    assert_eq!(asks, [true, false, false, false, true]);
}

#[test]
fn a_grant_for_a_code_carries_nothing_that_arq_would_not_recover() {
    let mut connections = with_backlog(20);
    let backlog = connections.backlog();
    BandwidthRequests::new().fill_burst(&mut connections, 0x8001, 200, Dbm(10.0));
    assert_eq!(connections.backlog(), backlog);
}

#[test]
fn only_subframes_with_something_to_say_are_planned() {
    let f = fixture();
    let mut uplink = Uplink::new(Dbm(23.0));
    let answers = [Answer { subframe: 1, channel: 3, decoded: true }];
    let due = Due {
        answers: &answers,
        report: None,
        details: Vec::new(),
        code: None,
        ranging_request: None,
        advance: 40,
    };
    let plan = uplink.plan(&f.west, &due, &mut Flows::new(f.mobile.id), &mut Outbox::default());
    let planned: Vec<_> =
        plan.subframes.iter().map(|plan| (plan.subframe, plan.advance, &plan.acks[..])).collect();
    assert_eq!(planned, [(1, 40, &[(3, true)][..])]);
}
