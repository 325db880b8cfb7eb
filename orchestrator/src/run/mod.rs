//! `dot16 run`: the orchestrator's process.

mod api;
mod args;
mod backend;
mod children;
mod drive;
mod event_metrics;
mod iq;
mod live;
mod metrics;
mod pace;
mod progress;
mod recorder;
mod results;

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use api::Api;
pub use args::RunArgs;
use backend::{InProcess, Remote};
use children::{Children, Job, log_file};
use dot16_core::Tracing;
use dot16_folder::Folder;
use dot16_node::host::Signals;
use dot16_node::log;
use dot16_node::socket::ChannelSocket;
use dot16_node::transport::Endpoint;
use dot16_node::wire::{Claim, Hello, Samples, Setup, Up};
use dot16_scenario::Plan;
use dot16_tun::Bridge;
use drive::drive;
use live::{Live, Phase, State, Stop};
use progress::Progress;
use recorder::Recorder;
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};

use crate::failure::{Blame, Failure};
use crate::local::Network;
use crate::{flags, setup};
use dot16_node::token::{API_VARIABLE, RUN_VARIABLE, Token};

/// How often the bar is drawn, the files are flushed and the children are looked at.
const HOUSEKEEPING: Duration = Duration::from_millis(100);
/// After a signal, the run has this long to reach the end of its frame.
const WIND_DOWN: Duration = Duration::from_millis(1000);
/// And the channel this long to take the news.
const FAREWELL: Duration = Duration::from_millis(300);

/// Runs a scenario and writes its results.
pub fn run(args: RunArgs) -> Result<(), Failure> {
    let plan = args.scenario.load()?;
    let iq = iq::Request::new(&args.iq, &plan).bad_input()?;
    actix::System::new().block_on(async {
        let mut signals = Signals::new().broken()?;
        let supervised = args.channel.is_none() && !args.in_process;
        let setup = Setup {
            patience_s: args.patience,
            supervised,
            mixers: args.mixers.into(),
            taps: iq.taps.clone(),
            ..setup::of(&plan, Tracing { capture: args.pcap, snapshots: true })
        };
        let (endpoint, token) = match &args.channel {
            Some(endpoint) => {
                (endpoint.clone(), Token::read_or_make(args.token_file.as_deref(), RUN_VARIABLE).bad_input()?)
            }
            None => {
                let name = format!("dot16-{}", Token::random().broken()?.secret());
                (Endpoint::Abstract(name), Token::random().broken()?)
            }
        };
        let api = match &args.listen {
            Some(address) => {
                let token = Token::read_or_make(args.api_token_file.as_deref(), API_VARIABLE).bad_input()?;
                Some((flags::listen(address).await.bad_input()?, token))
            }
            None => None,
        };
        let processes = args.processes.map(usize::from);
        let jobs =
            if supervised { Job::all(&setup.seats, &endpoint, setup.mixers, processes) } else { Vec::new() };

        let bridge = Bridge::open(&plan).bad_input()?;
        let realtime = args.realtime || !plan.tuns.is_empty();
        let folder = claim_folder(&args, &plan, &jobs, &iq).bad_input()?;
        log::divert(folder.append(&log_file("orchestrator")).broken()?);
        folder.write(results::SCENARIO, &plan.resolved).broken()?;
        let children = supervised.then(|| Children::start(jobs, &folder, token.clone(), child_flags(&args)));
        let children = children.transpose().broken()?.map(RefCell::new);

        let progress = Progress::new(plan.duration.map(|duration| plan.seconds(duration)), args.quiet);
        let recorder = Recorder::new(folder, &plan, &args, iq).broken()?;
        let mut state = State::new(plan, setup.seats.clone(), recorder, progress);
        (state.realtime, state.pause_at, state.bridge) = (realtime, args.paused.then_some(0), bridge);
        let live = Rc::new(Live::new(state));
        if let Some((listener, token)) = api {
            serve_api(listener, token, &live, &endpoint).broken()?;
        }

        let mut remote = None;
        let rounds = async {
            if args.in_process {
                return drive(&mut InProcess { network: Network::new(&setup), live: &live }, &live).await;
            }
            let link = connect(&endpoint, &token, setup, args.wait, &live).await?;
            let remote =
                remote.insert(Remote { link, live: &live, children: children.as_ref(), wait_s: args.wait });
            drive(remote, &live).await
        };
        let result = tokio::select! {
            result = rounds => result,
            result = keep_house(&live, children.as_ref()) => result,
            result = obey(&mut signals, &live) => result,
        };

        live.change(|state| state.enter(Phase::Ended));
        if let Some(remote) = remote {
            let _ =
                timeout(FAREWELL, remote.end(result.as_ref().err().map(|error| format!("{error:#}")))).await;
        }
        if let Some(mut children) = children.map(RefCell::into_inner).filter(|_| result.is_ok()) {
            children.await_exit();
        }
        // Lets the answer to a `stop` leave.
        tokio::task::yield_now().await;
        results::conclude(&mut live.state(), result, args.quiet)
    })
}

fn claim_folder(args: &RunArgs, plan: &Plan, jobs: &[Job], iq: &iq::Request) -> Result<Folder> {
    let logs = jobs.iter().map(|job| job.name.as_str()).chain(["orchestrator"]).map(log_file);
    let mut names: Vec<_> =
        results::FILES.into_iter().map(String::from).chain(Recorder::files(args)).chain(iq.files()).collect();
    names.extend(logs.chain(args.listen.is_some().then(|| results::REPLAY.into())));
    let path = args.out.clone().map_or_else(|| Folder::make_next(&plan.name), Ok)?;
    let recordings = plan.recordings.iter().flat_map(|recording| dot16_iq::files(&recording.path));
    let inputs: Vec<_> = recordings.chain([args.scenario.path().into()]).collect();
    Folder::claim(&path, &names, &inputs)
}

fn child_flags(args: &RunArgs) -> Vec<String> {
    // A child must not give up on the channel before the orchestrator has said who is at fault.
    let wait = format!("--wait={}s", args.wait.max(args.patience).saturating_add(10));
    [wait].into_iter().chain(args.listen.is_some().then(|| "--metrics=127.0.0.1:0".into())).collect()
}

fn serve_api(listener: TcpListener, token: Token, live: &Rc<Live>, channel: &Endpoint) -> Result<()> {
    let address = listener.local_addr()?;
    live.state().progress.notice(&format!("listening at http://{address}/"));
    let channel_host = match channel {
        Endpoint::Tcp { host, .. } if host.contains(':') => Some(format!("[{host}]")),
        Endpoint::Tcp { host, .. } => Some(host.clone()),
        _ => None,
    };
    Api { live: live.clone(), token, address, channel_host }.serve(listener);
    Ok(())
}

async fn connect(
    endpoint: &Endpoint,
    token: &Token,
    setup: Setup,
    wait_s: u32,
    live: &Live,
) -> Result<ChannelSocket> {
    live.state().awaited = vec!["the channel".into()];
    let hello = Hello {
        token: token.secret().into(),
        claim: Claim::Orchestrator,
        pid: std::process::id(),
        metrics: None,
    };
    let remind = |line: String| live.state().progress.notice(&line);
    let mut link = ChannelSocket::open(endpoint, hello, "the run", wait_s, setup.patience_s, remind).await?;
    link.send(&Up::Setup(Box::new(setup)), Samples::default()).await;
    Ok(link)
}

/// Returns only if something is wrong.
async fn keep_house(live: &Live, children: Option<&RefCell<Children>>) -> Result<()> {
    loop {
        sleep(HOUSEKEEPING).await;
        if let Some(news) = children.and_then(|children| children.borrow_mut().casualty()) {
            bail!(news);
        }
        let mut state = live.state();
        state.recorder.flush()?;
        if state.progress.is_shown() {
            state.progress.show(state.emulated_s(), &state.headline());
        }
    }
}

/// Has a signal stop the run. Returns if it does not stop in time, as when it is waiting for a process.
async fn obey(signals: &mut Signals, live: &Live) -> Result<()> {
    tokio::select! {
        signal = signals.next() => live.change(|state| state.stop = Some(Stop::Signal(signal))),
        () = live.until(|state| state.stop.is_some() && !state.has_begun()) => {}
    }
    if live.state().has_begun() {
        let _ = timeout(WIND_DOWN, signals.next()).await;
    }
    let awaited = log::list(&live.state().awaited);
    Err(if awaited.is_empty() {
        anyhow!("interrupted")
    } else {
        anyhow!("interrupted while waiting for {awaited}")
    })
}
