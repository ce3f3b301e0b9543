complete -c ctcpd -s c -l config -d 'The configuration file' -r -F
complete -c ctcpd -l cleanup -d 'Undo what a killed daemon left behind (kill switch, NAT, rules, DNS, sysctls), and exit'
complete -c ctcpd -s h -l help -d 'Print help'
complete -c ctcpd -s V -l version -d 'Print version'
