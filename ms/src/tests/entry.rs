use dot16_core::FrameNumber;
use dot16_mac::message::{AdmissionProfile, Capabilities, FlowResponse, RangingStatus, RegRsp, RngRsp};
use dot16_mac::{Cid, Message};
use dot16_phy::uplink::ranging::Group;

use super::*;
use crate::contention::SentCode;
use crate::entry::{Access, Registration};
use crate::link_end::LinkEnd;

/// Runs frames until a code is sent, and gives it with its ramp in dB.
fn next_code(access: &mut Access, f: &mut Fixture) -> Result<(SentCode, f32), LinkEnd> {
    for frame in 0..1000 {
        access.tick(&f.west.profile, &mut f.rng)?;
        if let Some(due) = access.due(&f.west, FrameNumber::new(frame), &mut f.rng) {
            let code = SentCode { used: due.used, tone_mw: 1.0, advance: 10 };
            access.code_sent(code, &f.west.profile, &mut f.rng);
            return Ok((code, due.ramp.0));
        }
    }
    panic!("no code was sent")
}

fn ranging(f: &mut Fixture) -> Access {
    let mut access = Access::new(f.mobile.id.address());
    access.begin_ranging(Group::Initial, None, &f.west.profile, &mut f.rng);
    access
}

#[test]
fn unanswered_codes_grow_stronger_until_the_cell_is_given_up() {
    let mut f = fixture();
    let mut access = ranging(&mut f);
    let ramps: Vec<_> = (0..13).map(|_| next_code(&mut access, &mut f).unwrap().1).collect();
    assert_eq!(ramps[..7], [0.0, 2.0, 4.0, 6.0, 8.0, 10.0, 10.0]);
    assert_eq!(next_code(&mut access, &mut f).unwrap_err(), LinkEnd::CodesUnanswered);
}

#[test]
fn only_a_response_with_its_own_address_admits_it() {
    let mut f = fixture();
    let mut access = ranging(&mut f);
    let (code, _) = next_code(&mut access, &mut f).unwrap();
    let welcome = |address| RngRsp {
        status: RangingStatus::Success,
        code: Some(code.used.attributes()),
        timing_adjust: 5,
        mac_address: Some(address),
        basic_cid: Some(Cid(7)),
        profile: AdmissionProfile { feedback_slot: 3 }.to_bytes(),
        ..RngRsp::default()
    };
    assert!(access.recognise(code.used.mask(), &welcome([9; 6]), &f.west.profile, &mut f.rng).is_none());

    let own = welcome(f.mobile.id.address());
    let code = access.recognise(code.used.mask(), &own, &f.west.profile, &mut f.rng).unwrap();
    assert_eq!(access.take_response(code, &own, &mut f.rng).unwrap().unwrap().advance, 15);
    let admission = access.admission().unwrap();
    assert_eq!((admission.cid, admission.feedback_slot, admission.has_context), (Cid(7), 3, false));
}

#[test]
fn registration_goes_through_sbc_reg_and_dsa() {
    let mut f = fixture();
    let cell = f.west.profile.cell;
    let mut registration = Registration::new(&f.mobile, &mut f.rng);
    assert_eq!(sent(&registration.begin()), ["SBC-REQ"]);
    let settled = Message::SbcRsp(Capabilities { enhanced_ul_ack: true, ..Capabilities::default() });
    assert_eq!(sent(&registration.handle(&settled, cell).unwrap()), ["REG-REQ"]);
    let actions = registration.handle(&Message::RegRsp(RegRsp::default()), cell).unwrap();
    let Some(Action::Send(Message::DsaReq(request))) = actions.last() else { panic!("{actions:?}") };
    assert!(!registration.is_complete());

    let flow = Some(request.flow.clone());
    let grant =
        Message::DsaRsp(FlowResponse { transaction: request.transaction, flow, ..Default::default() });
    let actions = registration.handle(&grant, cell).unwrap();
    assert_eq!(sent(&actions), ["DSA-ACK"]);
    assert_eq!(actions.last(), Some(&Action::StartService));
    assert!(registration.is_complete());
}

#[test]
fn a_request_is_sent_five_times_in_all() {
    let mut f = fixture();
    let mut registration = Registration::new(&f.mobile, &mut f.rng);
    let mut requests = sent(&registration.begin());
    let end = loop {
        match registration.tick() {
            Ok(actions) => requests.extend(sent(&actions)),
            Err(end) => break end,
        }
    };
    assert_eq!(requests, ["SBC-REQ"; 5]);
    assert_eq!(end, LinkEnd::RequestsUnanswered);
}
