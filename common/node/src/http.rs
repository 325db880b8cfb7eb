//! A small HTTP/1.1 server and client, on the thread of the process's other sockets.

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper::service::service_fn;
pub use hyper::{Method, StatusCode, header};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::spawn_local;
use tokio::time::{sleep, timeout};

/// The largest body of a request.
const BODY_LIMIT: usize = 64 << 10;
/// How long a client has to send its headers, and again its body.
const READ_DEADLINE: Duration = Duration::from_secs(10);

/// A whole request.
pub type Request = hyper::Request<Bytes>;
/// A whole response.
pub type Response = hyper::Response<Bytes>;

/// A response with a body of the given media type.
pub fn respond(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, header::HeaderValue::from_static(content_type));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, header::HeaderValue::from_static("nosniff"));
    headers.insert(header::CACHE_CONTROL, header::HeaderValue::from_static("no-store"));
    response
}

/// A response of one line of text.
pub fn text(status: StatusCode, line: &str) -> Response {
    respond(status, "text/plain; charset=utf-8", format!("{line}\n"))
}

/// Answers requests on `listener` in the background. It needs a `LocalSet`, such as an actix system's.
pub fn serve(listener: TcpListener, handler: impl AsyncFn(Request) -> Response + Clone + 'static) {
    spawn_local(async move {
        loop {
            let Ok((stream, _)) = listener.accept().await else {
                // Out of descriptors, most likely; idle clients lose theirs at their deadline.
                sleep(Duration::from_millis(50)).await;
                continue;
            };
            let handler = handler.clone();
            let service = service_fn(move |request| answer(request, handler.clone()));
            let mut server = hyper::server::conn::http1::Builder::new();
            server.timer(TokioTimer::new()).header_read_timeout(READ_DEADLINE).half_close(true);
            spawn_local(server.serve_connection(TokioIo::new(stream), service));
        }
    });
}

async fn answer(
    request: hyper::Request<Incoming>,
    handler: impl AsyncFn(Request) -> Response,
) -> Result<hyper::Response<Full<Bytes>>, Infallible> {
    let (head, body) = request.into_parts();
    let response = match timeout(READ_DEADLINE, Limited::new(body, BODY_LIMIT).collect()).await {
        Ok(Ok(body)) => handler(Request::from_parts(head, body.to_bytes())).await,
        Ok(Err(_)) => {
            text(StatusCode::PAYLOAD_TOO_LARGE, &format!("the body is cut short or over {BODY_LIMIT} bytes"))
        }
        Err(_) => text(StatusCode::REQUEST_TIMEOUT, "the body did not arrive"),
    };
    Ok(response.map(Full::new))
}

/// Sends `request` to the server at `address` (`HOST:PORT`), and waits for all of its response.
pub async fn fetch(address: &str, mut request: Request) -> io::Result<Response> {
    request.headers_mut().insert(header::HOST, address.parse().map_err(io::Error::other)?);
    let stream = TokioIo::new(TcpStream::connect(address).await?);
    let exchange = async {
        let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await?;
        tokio::spawn(connection);
        let (head, body) = sender.send_request(request.map(Full::new)).await?.into_parts();
        Ok::<_, hyper::Error>(Response::from_parts(head, body.collect().await?.to_bytes()))
    };
    exchange.await.map_err(io::Error::other)
}
