module github.com/tollgate-pgw/tollgate

go 1.26.8

require github.com/gopacket/gopacket v1.8.0
