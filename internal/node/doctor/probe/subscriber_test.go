package probe

import (
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
)

// Whole probes are tested in package doctor, with what it makes of them.

func parseConfig(t *testing.T) *config.Config {
	t.Helper()
	c, err := config.Parse("test", []byte(`
node: {host: pgw.example.org, plmns: [001-01]}
gateway:
  access: {interface: s5, address: 192.0.2.1}
  sgi: {interface: sgi}
  apns:
    - {name: sos, emergency: true, pools: [10.46.0.0/24]}
    - {name: internet, pools: [203.0.113.0/24, "2001:db8:ffff::/48"]}
`))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestASubscriberGetsTheFirstOrdinaryAPNAndNormalForms(t *testing.T) {
	typed := Subscriber{IMSI: "001010000000001", MSISDN: "+15550100", Characteristics: "0a00"}
	want := Subscriber{IMSI: "001010000000001", MSISDN: "15550100", APN: "internet", Characteristics: "0A00"}
	if got, err := typed.Complete(parseConfig(t)); got != want || err != nil {
		t.Errorf("got %+v: %v", got, err)
	}
}

func TestTheProbesAddressesAreInNoPool(t *testing.T) {
	c := Subscriber{IMSI: "001010000000001", APN: "internet"}.connection(parseConfig(t), 1, 0)
	if c.Address.String() != "198.51.100.253" || c.Prefix.String() != "2001:2:0:fffd::/64" {
		t.Errorf("the UE has %s and %s", c.Address, c.Prefix)
	}
}
