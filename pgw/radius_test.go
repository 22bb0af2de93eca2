package pgw

import (
	"fmt"
	"net"
	"slices"
	"testing"

	layeh "layeh.com/radius"
	"layeh.com/radius/rfc2865"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/pgw/internal/radius"
)

// newRADIUSFixture has a server on the loopback that accepts only fixtureIMSI, and gives it 10.45.0.77.
func newRADIUSFixture(t *testing.T) *fixture {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })

	server := layeh.PacketServer{
		SecretSource: layeh.StaticSecretSource([]byte("shared secret")),
		Handler: layeh.HandlerFunc(func(w layeh.ResponseWriter, r *layeh.Request) {
			response := r.Response(layeh.CodeAccessReject)
			if rfc2865.UserName_GetString(r.Packet) == fixtureIMSI {
				response.Code = layeh.CodeAccessAccept
				response.Add(rfc2865.FramedIPAddress_Type, []byte{10, 45, 0, 77})
			}
			_ = w.Write(response)
		}),
	}
	go func() { _ = server.Serve(conn) }()

	const servers = `radius: {authentication: [%[1]q], accounting: [%[1]q], secret: shared secret, timeout: 1m}, dns:`
	return newFixture(t, "dns:", fmt.Sprintf(servers, conn.LocalAddr()))
}

func TestTheRADIUSServerDecidesWhoAttachesAndWithWhichAddress(t *testing.T) {
	f := newRADIUSFixture(t)
	if got := f.attachWith(newCreate(fixtureIMSI)).Address.String(); got != "10.45.0.77" {
		t.Errorf("the address is %s", got)
	}
	if cause := f.exchange(newCreate(nthIMSI(2)).Request(0, 0)); cause != gtp.AuthenticationFailed {
		t.Errorf("another subscriber gets cause %d", cause)
	}
}

func TestAccountingReportsTheStartAndTheFinalVolume(t *testing.T) {
	f := newRADIUSFixture(t)
	ue := f.attachWith(newCreate(fixtureIMSI))
	f.uplink(ue, 900)
	f.request(gtp.Begin(gtp.Header{Type: gtp.DeleteSessionRequest, TEID: ue.control}).Bytes())

	var got []string
	f.check(store.Load(f.Store, store.Accounting, 0, func(_ string, r *radius.Report) {
		got = append(got, fmt.Sprintf("status %d: %d octets", r.Status, uint64(r.Volume.Up)))
	}))
	if want := []string{"status 1: 0 octets", "status 2: 900 octets"}; !slices.Equal(got, want) {
		t.Errorf("the stored reports are %q", got)
	}
}
