//! `top` and colours, in a real terminal.

use netns_tests::*;

struct Terminal<'a>(&'a Host);

impl Terminal<'_> {
    fn open(host: &Host) -> Terminal<'_> {
        let terminal = Terminal(host);
        terminal.tmux("-f /dev/null new-session -d -x 120 -y 30 env -u NO_COLOR sh");
        terminal
    }

    fn tmux(&self, arguments: &str) -> String {
        self.0.sh(&format!("LC_ALL=C.UTF-8 tmux -u -S /run/tmux {arguments}"))
    }

    fn enter(&self, line: &str) {
        self.tmux(&format!("send-keys '{line}' Enter"));
    }

    #[track_caller]
    fn wait_for(&self, texts: &[&str]) {
        eventually(&format!("the screen shows {texts:?}"), || {
            let screen = self.tmux("capture-pane -p");
            texts.iter().all(|text| screen.contains(text))
        });
    }

    /// Whether the screen, the cursor and the line discipline are as the shell had them.
    fn is_restored(&self) -> bool {
        self.tmux("display -p '#{alternate_on}#{cursor_flag}#{wrap_flag}'") == "011\n"
            && !self.0.sh(&format!("stty -F {}", self.tmux("display -p '#{pane_tty}'"))).contains("-icanon")
    }
}

#[test]
fn top_draws_wide_and_narrow_and_gives_the_terminal_back_however_it_ends() {
    let net = Network::new(2);
    let tunnel = Tunnel::up(&net);
    let stream = tunnel.route().stream(Direction::Down, 4.0);
    let terminal = Terminal::open(&net.client);

    terminal.enter("ctcpctl top");
    terminal.wait_for(&["up0 active", "up1 active", "█", "loss on links", "seen by applications", "rtt"]);
    let state = || tunnel.client.path("up0")["congestion_state"].as_str().unwrap().to_owned();
    eventually("the controller's state is shown", || {
        terminal.tmux("capture-pane -p").contains(&format!("Mbit/s   {} ", state()))
    });
    terminal.tmux("resize-window -x 32 -y 12");
    terminal.wait_for(&["up0 active", "up1 active", "loss for apps", "q quit"]);
    stream.finish();

    for (key, next) in
        [("C-z", "fg"), ("q", "ctcpctl top"), ("C-c", "sh -c \"echo \\$\\$ >/run/pid; exec ctcpctl top\"")]
    {
        assert!(!terminal.is_restored());
        terminal.tmux(&format!("send-keys {key}"));
        eventually(&format!("{key} restores the terminal"), || terminal.is_restored());
        terminal.enter(next);
        terminal.wait_for(&["q quit"]);
    }
    net.client.sh("kill $(cat /run/pid)");
    eventually("SIGTERM restores the terminal", || terminal.is_restored());
}

#[test]
fn no_color_turns_the_colours_off() {
    let host = Host::new("server");
    let _daemon = Daemon::start(&host, &Config::pair().0);
    let terminal = Terminal::open(&host);
    terminal.enter("NO_COLOR=1 ctcpctl status");
    terminal.wait_for(&["waiting"]);
    assert!(!terminal.tmux("capture-pane -pe").contains('\x1b'));
    terminal.enter("ctcpctl doctor");
    eventually("there is colour", || terminal.tmux("capture-pane -pe").contains("\x1b[32mok"));
}
