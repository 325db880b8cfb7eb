//! `dot16 run`: the orchestrator's process.

mod actor;
mod api;
mod args;
mod backend;
mod children;
mod control;
mod detail;
mod event_metrics;
mod guard;
mod handle;
mod iq;
mod journal;
mod logs;
mod metrics;
mod pace;
mod pacer;
mod progress;
mod recorder;
mod results;
mod scrapes;
mod view;

use std::time::Duration;

use actor::{Command, Conclude, News, Refresh, Run};
use anyhow::{Result, bail};
use api::Api;
pub use args::RunArgs;
use backend::{InProcess, Remote};
use children::{Children, Job};
use control::Stop;
use detail::Watch;
use dot16_core::Tracing;
use dot16_folder::{Folder, rotated_name};
use dot16_node::host::Signals;
use dot16_node::http::Server;
use dot16_node::log;
use dot16_node::socket::ChannelSocket;
use dot16_node::token::{API_VARIABLE, RUN_VARIABLE, Token};
use dot16_node::transport::Endpoint;
use dot16_node::wire::{Claim, Hello, Samples, Setup, Up};
use dot16_scenario::Plan;
use dot16_tun::Bridge;
use guard::Guard;
use handle::Handle;
use logs::{Log, log_file};
use pacer::drive;
use recorder::{EVENTS, Recorder};
use scrapes::Scrapes;
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};

use crate::failure::{Blame, Failure};
use crate::local::Network;
use crate::{flags, setup, terminal};

/// How often the bar is drawn and the files are flushed.
const REFRESH_PERIOD: Duration = Duration::from_millis(100);
/// After a signal, the run has this long to reach the end of its frame.
const WIND_DOWN: Duration = Duration::from_millis(1000);
/// And the channel and the API's clients this long to take the news.
const FAREWELL: Duration = Duration::from_millis(300);

/// Runs a scenario and writes its results.
pub fn run(args: RunArgs) -> Result<(), Failure> {
    let plan = args.scenario.load()?;
    plan.warnings.iter().for_each(|warning| terminal::warn(log::printable(warning)));
    let mut iq = iq::Request::new(&args.iq, &plan).bad_input()?;
    let watch = Watch::new(&args.detail, &plan, &mut iq).bad_input()?;
    actix::System::new().block_on(async {
        let mut signals = Signals::new().broken()?;
        let supervised = args.channel.is_none() && !args.in_process;
        let setup = Setup {
            patience_s: args.patience,
            supervised,
            mixers: args.mixers.into(),
            taps: iq.taps.clone(),
            ..setup::of(
                &plan,
                Tracing { capture: args.pcap, snapshots: true, detail: watch.as_ref().map(Watch::node) },
            )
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
            if supervised { Job::all(&setup.nodes, &endpoint, setup.mixers, processes) } else { Vec::new() };

        let bridge = Bridge::open(&plan).bad_input()?;
        let folder = claim_folder(&args, &plan, &jobs, &iq).bad_input()?;
        let open_log = |name: &str| Log::open(&folder, name, args.events_limit(&plan));
        log::divert(open_log("orchestrator").broken()?);
        folder.write(results::SCENARIO, &plan.resolved).broken()?;
        let children = supervised.then(|| Children::start(jobs, open_log, token.clone(), child_flags(&args)));
        let mut children = children.transpose().broken()?;

        let recorder = Recorder::new(folder, &plan, &args, iq).broken()?;
        let run =
            Handle::start(Run::new(&plan, &args, setup.nodes.clone(), recorder, bridge, watch).broken()?);
        let scrapes = Scrapes::default();
        let server = api.map(|(listener, token)| serve_api(listener, token, &run, &endpoint, &scrapes));
        let server = server.transpose().broken()?;

        let mut remote = None;
        let rounds = async {
            if args.in_process {
                return drive(&mut InProcess { network: Network::new(&setup), run: &run }, &run).await;
            }
            let connecting = connect(&endpoint, &token, setup, args.wait, &run);
            let link = Children::watching(children.as_mut(), connecting).await??;
            let children = children.as_mut();
            drive(remote.insert(Remote { link, run: &run, children, wait_s: args.wait }), &run).await
        };
        let holding = async {
            if let Some(patience_s) = args.wait_for_scrape {
                let period = plan.world.rounds.period;
                scrapes.hold(&run, plan.duration.map(|end| (end + period - 1) / period), patience_s).await?;
            }
            std::future::pending().await
        };
        let result = tokio::select! {
            result = holding => result,
            result = rounds => result,
            result = refresh(&run) => result,
            result = obey(&mut signals, args.stop_at_eof, &run) => result,
        };

        run.tell(News::Ended);
        run.tell(News::Over);
        if let Some(remote) = remote {
            let _ =
                timeout(FAREWELL, remote.end(result.as_ref().err().map(|error| format!("{error:#}")))).await;
        }
        if let Some(mut children) = children.filter(|_| result.is_ok()) {
            children.await_exit();
        }
        if let Some(server) = server {
            let _ = timeout(FAREWELL, server.close()).await;
        }
        run.ask(Conclude { result, quiet: args.quiet }).await.broken()?
    })
}

fn claim_folder(args: &RunArgs, plan: &Plan, jobs: &[Job], iq: &iq::Request) -> Result<Folder> {
    let logs = jobs.iter().map(|job| job.name.as_str()).chain(["orchestrator"]).map(log_file);
    let mut names: Vec<_> =
        results::FILES.into_iter().map(String::from).chain(Recorder::files(args)).chain(iq.files()).collect();
    if args.events_limit(plan).is_some() {
        names.extend(logs.clone().chain([EVENTS.into()]).map(|name| rotated_name(&name)));
    }
    names.extend(logs.chain(args.listen.is_some().then(|| results::REPLAY.into())));
    let path = args.out.clone().map_or_else(|| Folder::make_next(&plan.name), Ok)?;
    let recordings = plan.recordings.iter().flat_map(|recording| dot16_iq::files(&recording.path));
    let inputs: Vec<_> = recordings.chain([args.scenario.path().into()]).collect();
    Folder::claim(&path, &names, &inputs)
}

fn child_flags(args: &RunArgs) -> Vec<String> {
    // A child must not give up on the channel before the orchestrator has said who is at fault.
    let wait = format!("--wait={}s", args.wait.max(args.patience).saturating_add(10));
    let level = format!("--log-level={}", log::level().as_str().to_lowercase());
    [wait, level].into_iter().chain(args.listen.is_some().then(|| "--metrics=127.0.0.1:0".into())).collect()
}

fn serve_api(
    listener: TcpListener,
    token: Token,
    run: &Handle,
    channel: &Endpoint,
    scrapes: &Scrapes,
) -> Result<Server> {
    let address = listener.local_addr()?;
    run.tell(News::Notice(format!("listening at http://{address}/")));
    let channel_host = match channel {
        Endpoint::Tcp { host, .. } if host.contains(':') => Some(format!("[{host}]")),
        Endpoint::Tcp { host, .. } => Some(host.clone()),
        _ => None,
    };
    let api = Api { run: run.clone(), guard: Guard { token, address }, channel_host };
    Ok(Server::start(listener, scrapes.counting(api.routes())))
}

async fn connect(
    endpoint: &Endpoint,
    token: &Token,
    setup: Setup,
    wait_s: u32,
    run: &Handle,
) -> Result<ChannelSocket> {
    run.tell(News::Awaited(vec!["the channel".into()]));
    let hello = Hello::new(token, Claim::Orchestrator, None);
    let remind = |line| run.tell(News::Notice(line));
    let mut link = ChannelSocket::open(endpoint, hello, "the run", wait_s, setup.patience_s, remind).await?;
    link.send(&Up::Setup(Box::new(setup)), Samples::default()).await;
    Ok(link)
}

/// Returns only if a file cannot be written.
async fn refresh(run: &Handle) -> Result<()> {
    loop {
        sleep(REFRESH_PERIOD).await;
        run.ask(Refresh).await??;
    }
}

/// Has a signal stop the run. Returns if it does not stop in time, as when it is waiting for a process.
async fn obey(signals: &mut Signals, stops_at_eof: bool, run: &Handle) -> Result<()> {
    tokio::select! {
        // A run that has ended already refuses, and needs no telling.
        signal = signals.next() => drop(run.ask(Command::Stop(Stop::Signal(signal))).await?),
        () = end_of_input(), if stops_at_eof => drop(run.ask(Command::Stop(Stop::Signal("the end of input"))).await?),
        () = run.until(|control| control.stopped_by().is_some() && !control.has_begun()) => {}
    }
    if run.control().has_begun() {
        let _ = timeout(WIND_DOWN, signals.next()).await;
    }
    match run.read(|view| log::list(view.awaited)).await? {
        awaited if awaited.is_empty() => bail!("interrupted"),
        awaited => bail!("interrupted while waiting for {awaited}"),
    }
}

/// Returns once standard input has ended, or cannot be read.
async fn end_of_input() {
    let (ended, end) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || ended.send(std::io::copy(&mut std::io::stdin(), &mut std::io::sink())));
    let _ = end.await;
}
