//! As much of S3 as a backup needs, on loopback, with the quirks that a test gives it.

use std::collections::{BTreeMap, HashMap};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use skipstone::remote::Remote;

pub struct S3Server {
    address: SocketAddr,
    is_stopped: Arc<AtomicBool>,
}

pub struct HttpRequest {
    pub method: String,
    /// The path and the query.
    pub target: String,
    /// By their names in lower case.
    headers: HashMap<String, String>,
    body: Vec<u8>,
}

pub struct HttpResponse {
    status: u16,
    content_range: Option<String>,
    body: Vec<u8>,
}

/// The bodies, by their paths.
type Objects = BTreeMap<String, Vec<u8>>;

impl S3Server {
    /// `quirk` sees each request first, and may answer it.
    pub fn start(
        mut quirk: impl FnMut(&mut HttpRequest) -> Option<HttpResponse> + Send + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { address: listener.local_addr().unwrap(), is_stopped: Arc::default() };
        let is_stopped = server.is_stopped.clone();
        std::thread::spawn(move || {
            let mut objects = Objects::new();
            for stream in listener.incoming().flatten() {
                if is_stopped.load(SeqCst) {
                    return;
                }
                // A client may hang up at any point.
                let Ok(mut request) = HttpRequest::read(&stream) else { continue };
                let response = quirk(&mut request).unwrap_or_else(|| serve(&mut objects, request));
                let _ = response.write(&stream);
            }
        });
        server
    }

    /// With a key at hand, the client has no cause to look for credentials elsewhere.
    pub fn settings(&self) -> Vec<(&'static str, String)> {
        vec![
            ("AWS_ENDPOINT", format!("http://{}", self.address)),
            ("AWS_ALLOW_HTTP", "true".into()),
            ("AWS_REGION", "us-east-1".into()),
            ("AWS_ACCESS_KEY_ID", "tests".into()),
            ("AWS_SECRET_ACCESS_KEY", "the-secret-of-the-tests".into()),
        ]
    }

    pub fn remote(&self) -> Remote {
        Remote::from_url_with("s3://bucket/backups", self.settings()).unwrap().retries(1)
    }
}

impl Drop for S3Server {
    fn drop(&mut self) {
        self.is_stopped.store(true, SeqCst);
        let _ = TcpStream::connect(self.address);
    }
}

impl HttpRequest {
    pub fn is_conditional(&self) -> bool {
        self.headers.contains_key("if-none-match")
    }

    pub fn drop_condition(&mut self) {
        self.headers.remove("if-none-match");
    }

    fn read(stream: &TcpStream) -> io::Result<Self> {
        let mut reader = BufReader::new(stream);
        let mut lines = reader.by_ref().lines();
        let first_line = lines.next().ok_or(io::ErrorKind::UnexpectedEof)??;
        let words: Vec<_> = first_line.split(' ').collect();

        let mut headers = HashMap::new();
        for line in lines {
            let line = line?;
            let Some((name, value)) = line.split_once(": ") else { break };
            headers.insert(name.to_ascii_lowercase(), value.to_owned());
        }

        let length = headers.get("content-length").map_or(0, |text| text.parse().unwrap());
        let mut body = vec![0; length];
        reader.read_exact(&mut body)?;
        Ok(Self { method: words[0].into(), target: words[1].into(), headers, body })
    }
}

impl HttpResponse {
    pub fn error(status: u16, code: &str) -> Self {
        Self::new(status, format!("<Error><Code>{code}</Code></Error>"))
    }

    fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self { status, content_range: None, body: body.into() }
    }

    fn write(&self, mut stream: &TcpStream) -> io::Result<()> {
        let mut head = format!("HTTP/1.1 {} Status\r\nConnection: close\r\n", self.status);
        head += "ETag: \"0\"\r\nLast-Modified: Thu, 01 Jan 2015 00:00:00 GMT\r\n";
        if let Some(range) = &self.content_range {
            head += &format!("Content-Range: {range}\r\n");
        }
        head += &format!("Content-Length: {}\r\n\r\n", self.body.len());
        stream.write_all(&[head.as_bytes(), &self.body].concat())
    }
}

fn serve(objects: &mut Objects, request: HttpRequest) -> HttpResponse {
    if let Some((_, query)) = request.target.split_once('?')
        && request.method == "GET"
    {
        return list(objects, query);
    }
    match request.method.as_str() {
        "GET" => get(objects, &request),
        "PUT" if request.is_conditional() && objects.contains_key(&request.target) => {
            HttpResponse::error(412, "PreconditionFailed")
        }
        "PUT" => {
            objects.insert(request.target, request.body);
            HttpResponse::new(200, "")
        }
        "DELETE" => {
            objects.remove(&request.target);
            HttpResponse::new(204, "")
        }
        _ => HttpResponse::error(501, "NotImplemented"),
    }
}

fn get(objects: &Objects, request: &HttpRequest) -> HttpResponse {
    let Some(body) = objects.get(&request.target) else {
        return HttpResponse::error(404, "NoSuchKey");
    };
    let Some(range) = request.headers.get("range") else {
        return HttpResponse::new(200, body.clone());
    };
    let (first, last) = range.trim_start_matches("bytes=").split_once('-').unwrap();
    let part = &body[first.parse::<usize>().unwrap()..=last.parse().unwrap()];
    let content_range = Some(format!("bytes {first}-{last}/{}", body.len()));
    HttpResponse { content_range, ..HttpResponse::new(206, part) }
}

fn list(objects: &Objects, query: &str) -> HttpResponse {
    let parameters: HashMap<_, _> = url::form_urlencoded::parse(query.as_bytes()).collect();
    let mut xml = String::from("<ListBucketResult>");
    for (path, body) in objects {
        let key = path.trim_start_matches("/bucket/");
        if key.starts_with(&*parameters["prefix"]) {
            xml += &format!("<Contents><Key>{key}</Key><Size>{}</Size>", body.len());
            xml += "<LastModified>2015-01-01T00:00:00Z</LastModified></Contents>";
        }
    }
    HttpResponse::new(200, xml + "</ListBucketResult>")
}
