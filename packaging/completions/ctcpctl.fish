# Print an optspec for argparse to handle cmd's options that are independent of any subcommand.
function __fish_ctcpctl_global_optspecs
    string join \n s/socket= c/config= json h/help V/version
end

function __fish_ctcpctl_needs_command
    # Figure out if the current invocation already has a command.
    set -l cmd (commandline -opc)
    set -e cmd[1]
    argparse -s (__fish_ctcpctl_global_optspecs) -- $cmd 2>/dev/null
    or return
    if set -q argv[1]
        # Also print the command, so this can be used to figure out what it is.
        echo $argv[1]
        return 1
    end
    return 0
end

function __fish_ctcpctl_using_subcommand
    set -l cmd (__fish_ctcpctl_needs_command)
    test -z "$cmd"
    and return 1
    contains -- $cmd[1] $argv
end

complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -s V -l version -d 'Print version'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "status" -d 'Show each peer and path'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "top" -d 'Watch the uplinks live, with graphs'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "doctor" -d 'Name what is wrong, and how to mend it'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "init" -d 'Write a server\'s configuration'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "peer" -d 'List, add and remove peers, in the file and live'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "uplink" -d 'List, add, remove and re-mode uplinks, until the daemon restarts'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "portal" -d 'Open the way to a hotspot\'s sign-in page, for a few minutes'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "set" -d 'Change a setting of live sessions, in both directions'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "get" -d 'Show the settings in force'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "reload" -d 'Apply the configuration file again; untouched sessions go on'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "validate" -d 'Check a configuration file; needs neither root nor a daemon'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "trace" -d 'Stream the state of each path as JSON Lines'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "metrics" -d 'Print metrics as Prometheus text'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "genkey" -d 'Print a new private or pre-shared key, in base64'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "pubkey" -d 'Print the public key for the private key on standard input'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "completions" -d 'Print completions for a shell'
complete -c ctcpctl -n "__fish_ctcpctl_needs_command" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand status" -s p -l peer -d 'Only this peer' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand status" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand status" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand status" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand status" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand top" -s p -l peer -d 'Only this peer' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand top" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand top" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand top" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand top" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand doctor" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand doctor" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand doctor" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand doctor" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand init" -s e -l endpoint -d 'Where clients reach this server; may be repeated [default: this host\'s address]' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand init" -l port -d 'The UDP port to listen on [default: that of --endpoint, or 4885]' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand init" -l tcp-port -d 'The TCP port for clients whose network blocks UDP [default: 443, or the UDP port\'s number if that is taken]' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand init" -s a -l address -d 'The server\'s address and subnet in the tunnel; may be repeated [default: 10.77.0.1/24, and IPv6]' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand init" -l name -d 'The name of the tunnel\'s interface' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand init" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand init" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand init" -l no-tcp -d 'Listen on no TCP port'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand init" -l no-masquerade -d 'Do not forward the clients\' traffic to the Internet'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand init" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand init" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and not __fish_seen_subcommand_from list add remove help" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and not __fish_seen_subcommand_from list add remove help" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and not __fish_seen_subcommand_from list add remove help" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and not __fish_seen_subcommand_from list add remove help" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and not __fish_seen_subcommand_from list add remove help" -f -a "list" -d 'List the peers in the file, with their live state'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and not __fish_seen_subcommand_from list add remove help" -f -a "add" -d 'Admit a client: pick its address and keys, and write its configuration'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and not __fish_seen_subcommand_from list add remove help" -f -a "remove" -d 'Remove a peer, and end its session'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and not __fish_seen_subcommand_from list add remove help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from list" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from list" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from list" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from list" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from add" -s o -l output -d 'Where to write the client\'s configuration; - is standard output [default: NAME.toml]' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from add" -l public-key -d 'The client\'s own public key, so that its private key need not travel [default: a new pair]' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from add" -s e -l endpoint -d 'Where the client reaches this server; may be repeated [default: public_endpoint]' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from add" -l fallback -d 'How the client reaches this server where UDP is blocked; may be repeated [default: tcp://, with listen_tcp_port]' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from add" -l route -d 'A network that the client sends through the tunnel; may be repeated [default: all, with masquerade]' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from add" -l lan -d 'A network behind the client, which the server routes to it; may be repeated' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from add" -l dns -d 'A resolver for the client to use; may be repeated [default: the server, for a full tunnel]' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from add" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from add" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from add" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from add" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from remove" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from remove" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from remove" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from remove" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from help" -f -a "list" -d 'List the peers in the file, with their live state'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from help" -f -a "add" -d 'Admit a client: pick its address and keys, and write its configuration'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from help" -f -a "remove" -d 'Remove a peer, and end its session'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand peer; and __fish_seen_subcommand_from help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and not __fish_seen_subcommand_from list add remove mode help" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and not __fish_seen_subcommand_from list add remove mode help" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and not __fish_seen_subcommand_from list add remove mode help" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and not __fish_seen_subcommand_from list add remove mode help" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and not __fish_seen_subcommand_from list add remove mode help" -f -a "list" -d 'List the uplinks, with mode, state and usage'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and not __fish_seen_subcommand_from list add remove mode help" -f -a "add" -d 'Start using an interface'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and not __fish_seen_subcommand_from list add remove mode help" -f -a "remove" -d 'Stop using an interface'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and not __fish_seen_subcommand_from list add remove mode help" -f -a "mode" -d 'Change when an uplink is used'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and not __fish_seen_subcommand_from list add remove mode help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from list" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from list" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from list" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from list" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from add" -s m -l mode -d 'When to use it' -r -f -a "bond\t''
overflow\t''
backup\t''
off\t''"
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from add" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from add" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from add" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from add" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from remove" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from remove" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from remove" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from remove" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from mode" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from mode" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from mode" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from mode" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from help" -f -a "list" -d 'List the uplinks, with mode, state and usage'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from help" -f -a "add" -d 'Start using an interface'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from help" -f -a "remove" -d 'Stop using an interface'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from help" -f -a "mode" -d 'Change when an uplink is used'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand uplink; and __fish_seen_subcommand_from help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand portal" -l allow -d 'One more host that the page needs; may be repeated' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand portal" -s d -l duration -d 'Close after this many seconds at the latest' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand portal" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand portal" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand portal" -l all -d 'Open DNS and the web altogether, for every program'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand portal" -l close -d 'Close it now'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand portal" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand portal" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand set" -s p -l peer -d 'Only this peer' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand set" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand set" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand set" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand set" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand get" -s p -l peer -d 'Only this peer' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand get" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand get" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand get" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand get" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand reload" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand reload" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand reload" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand reload" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand validate" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand validate" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand validate" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand validate" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand trace" -s p -l peer -d 'Only this peer' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand trace" -s i -l interval -d 'Milliseconds between samples' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand trace" -s n -l count -d 'Stop after this many samples' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand trace" -s d -l duration -d 'Stop after this many seconds' -r
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand trace" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand trace" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand trace" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand trace" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand metrics" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand metrics" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand metrics" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand metrics" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand genkey" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand genkey" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand genkey" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand genkey" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand pubkey" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand pubkey" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand pubkey" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand pubkey" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand completions" -s s -l socket -d 'The daemon\'s control socket; found by itself when one daemon runs' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand completions" -s c -l config -d 'The configuration file to work on, or whose daemon to talk to' -r -F
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand completions" -l json -d 'Print JSON'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand completions" -s h -l help -d 'Print help'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "status" -d 'Show each peer and path'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "top" -d 'Watch the uplinks live, with graphs'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "doctor" -d 'Name what is wrong, and how to mend it'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "init" -d 'Write a server\'s configuration'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "peer" -d 'List, add and remove peers, in the file and live'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "uplink" -d 'List, add, remove and re-mode uplinks, until the daemon restarts'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "portal" -d 'Open the way to a hotspot\'s sign-in page, for a few minutes'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "set" -d 'Change a setting of live sessions, in both directions'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "get" -d 'Show the settings in force'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "reload" -d 'Apply the configuration file again; untouched sessions go on'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "validate" -d 'Check a configuration file; needs neither root nor a daemon'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "trace" -d 'Stream the state of each path as JSON Lines'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "metrics" -d 'Print metrics as Prometheus text'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "genkey" -d 'Print a new private or pre-shared key, in base64'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "pubkey" -d 'Print the public key for the private key on standard input'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "completions" -d 'Print completions for a shell'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and not __fish_seen_subcommand_from status top doctor init peer uplink portal set get reload validate trace metrics genkey pubkey completions help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and __fish_seen_subcommand_from peer" -f -a "list" -d 'List the peers in the file, with their live state'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and __fish_seen_subcommand_from peer" -f -a "add" -d 'Admit a client: pick its address and keys, and write its configuration'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and __fish_seen_subcommand_from peer" -f -a "remove" -d 'Remove a peer, and end its session'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and __fish_seen_subcommand_from uplink" -f -a "list" -d 'List the uplinks, with mode, state and usage'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and __fish_seen_subcommand_from uplink" -f -a "add" -d 'Start using an interface'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and __fish_seen_subcommand_from uplink" -f -a "remove" -d 'Stop using an interface'
complete -c ctcpctl -n "__fish_ctcpctl_using_subcommand help; and __fish_seen_subcommand_from uplink" -f -a "mode" -d 'Change when an uplink is used'
