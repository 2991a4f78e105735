use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

/// Another process, which is spoken to line by line.
pub struct Peer {
    child: Child,
    output: BufReader<ChildStdout>,
    /// Its first line: the library that it runs, and the version.
    pub library: String,
}

impl Peer {
    /// Starts a script in this package's folder. `PYTHON` names the interpreter.
    pub fn python(script: &str) -> Option<Self> {
        let interpreter = std::env::var("PYTHON").unwrap_or_else(|_| "python3".to_owned());
        Self::start(
            Command::new(interpreter)
                .args(["-u", &format!("{}/{script}", env!("CARGO_MANIFEST_DIR"))]),
        )
    }

    /// `None`, with a note, if it does not start, as when its library is not installed.
    pub fn start(command: &mut Command) -> Option<Self> {
        let started = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let greeted = started.ok().and_then(|mut child| {
            let mut output = BufReader::new(child.stdout.take()?);
            let library = (&mut output).lines().next()?.ok()?;
            Some(Self {
                child,
                output,
                library,
            })
        });
        if greeted.is_none() {
            eprintln!("{command:?} did not start, so its column stays empty.");
        }
        greeted
    }

    /// Sends a line, and returns the line that answers it.
    pub fn ask(&mut self, request: &str) -> String {
        let input = self.child.stdin.as_mut().expect("its input is piped");
        input
            .write_all(format!("{request}\n").as_bytes())
            .expect("the peer is running");
        let answer = (&mut self.output).lines().next().and_then(Result::ok);
        answer.expect("the peer answers")
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        _ = self.child.wait();
    }
}
