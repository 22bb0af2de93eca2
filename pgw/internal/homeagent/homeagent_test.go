package homeagent

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha1"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/protocol/packet"
)

// The tests spell out the RFCs' numbers, so as to check the package's constants too.

const (
	imsi   = "001010000000001"
	secret = "0123456789abcdef"

	started    = mobile.Time(1_800_000_000_000)
	startedNTP = 1_800_000_000 + 2_208_988_800
	now        = started + 60_000
	nowNTP     = uint64(startedNTP+60) << 32
)

var (
	source           = netip.MustParseAddrPort("192.0.2.2:40000")
	homeAddress      = netip.MustParseAddr("2001:db8::2").AsSlice()
	homeAgentAddress = netip.MustParseAddr("2001:db8::1").AsSlice()
)

// update is a Binding Update as a UE makes it, with sequence number 7 and a lifetime of 600 seconds.
type update struct {
	nai, key  string
	spi       uint32
	careOf    netip.Addr // that it signs
	timestamp uint64
	options   []byte
}

func validUpdate() update {
	return update{nai: imsi, key: secret, spi: 256, careOf: source.Addr(), timestamp: nowNTP}
}

func option(kind byte, data string) []byte { return append([]byte{kind, byte(len(data))}, data...) }

func (u update) mac(header []byte) []byte {
	careOf := u.careOf.As16()
	mac := hmac.New(sha1.New, []byte(u.key))
	mac.Write(slices.Concat(careOf[:], homeAddress, header))
	return mac.Sum(nil)[:12]
}

func (u update) encode() []byte {
	h := slices.Concat([]byte{59, 0, 5, 0, 0, 0, 0, 7, 0xc0, 0, 0, 150}, option(8, "\x01"+u.nai), u.options)
	if u.timestamp != 0 {
		h = binary.BigEndian.AppendUint64(append(h, 10, 8), u.timestamp)
	}
	for len(h)%8 != 5 {
		h = append(h, 0)
	}
	h = binary.BigEndian.AppendUint32(append(h, 9, 17, 1), u.spi)
	h[1] = byte((len(h)+12)/8 - 1)
	h = append(h, u.mac(h)...)
	h[4] = 0xab // a checksum, which is not signed
	return slices.Concat([]byte{0x60, 0, 0, 0, 0, byte(len(h)), 135, 64}, homeAddress, homeAgentAddress, h)
}

func newAuthenticator() *Authenticator {
	return NewAuthenticator([]config.MobilityKey{{IMSI: imsi, SPI: 256, Secret: secret}}, started)
}

// checkAcknowledgement checks the framing, checksum and signature, and returns the mobility header.
func checkAcknowledgement(t *testing.T, datagram []byte) []byte {
	t.Helper()
	h := bytes.Clone(datagram[40:])
	wantIP := slices.Concat([]byte{0x60, 0, 0, 0, 0, byte(len(h)), 135, 64}, homeAgentAddress, homeAddress)
	if !bytes.Equal(datagram[:40], wantIP) || (int(h[1])+1)*8 != len(h) || h[2] != 6 {
		t.Fatalf("%x is no Binding Acknowledgement", datagram)
	}

	checksum := binary.BigEndian.Uint16(h[4:])
	clear(h[4:6])
	if checksum != packet.Checksum(datagram[8:40], []byte{0, byte(len(h)), 0, 135}, h) {
		t.Errorf("%x has a wrong checksum", datagram)
	}
	if signed := len(h) - 12; !bytes.Equal(h[signed:], validUpdate().mac(h[:signed])) {
		t.Errorf("%x has a wrong signature", datagram)
	}
	return h
}

func TestAnAuthenticUpdateIsReadAndAcknowledged(t *testing.T) {
	sent := validUpdate()
	sent.nai = "0" + imsi + "@nai.epc.mnc001.mcc001.3gppnetwork.org"
	sent.options = slices.Concat(option(20, "internet"), option(18, "agw.example"), option(200, "unknown"))

	u, err := newAuthenticator().Accept(now, source, sent.encode())
	if err != nil {
		t.Fatal(err)
	}
	if u.IMSI != imsi || u.Service != "internet" || u.AccessGateway != "agw.example" {
		t.Errorf("read %q, %q and %q", u.IMSI, u.Service, u.AccessGateway)
	}
	if u.From != source || u.Lifetime != 600*time.Second {
		t.Errorf("it is from %v, for %v", u.From, u.Lifetime)
	}

	u.Lifetime = 400 * time.Second
	h := checkAcknowledgement(t, u.Acknowledge(netip.MustParseAddr("10.45.0.1")))
	want := []byte{
		0, 0, 0, 7, 0, 100, // status, flags, sequence number and lifetime
		30, 6, 0, 32 << 2, 10, 45, 0, 1, // IPv4 Address Acknowledgement
		31, 6, 0x80, 0, 0, 0, 0, 110, // NAT Detection
	}
	if !bytes.HasPrefix(h[6:], want) {
		t.Errorf("the acknowledgement is %x, want %x", h[6:], want)
	}
}

func TestARefusalHasNoLifetimeAndNoAddress(t *testing.T) {
	u, err := newAuthenticator().Accept(now, source, validUpdate().encode())
	if err != nil {
		t.Fatal(err)
	}

	h := checkAcknowledgement(t, u.Refuse(ServiceRefused))
	want := []byte{151, 0, 0, 7, 0, 0, 1, 4, 0, 0, 0, 0, 10, 8} // then PadN, and the timestamp
	if !bytes.HasPrefix(h[6:], want) {
		t.Errorf("the refusal is %x, want %x", h[6:], want)
	}
}

func TestBehindANATTheCareOfAddressOptionIsWhatIsSigned(t *testing.T) {
	sent := validUpdate()
	sent.careOf = netip.MustParseAddr("192.168.1.5")
	sent.options = option(32, "\x00\x00\xc0\xa8\x01\x05")

	u, err := newAuthenticator().Accept(now, source, sent.encode())
	if err != nil || u.From != source {
		t.Errorf("got %+v, %v", u, err)
	}
}

func TestAnUpdateThatIsNotAuthenticGetsNoAnswer(t *testing.T) {
	changes := map[string]func(*update){
		"another key":             func(u *update) { u.key = "fedcba9876543210" },
		"another SPI":             func(u *update) { u.spi = 257 },
		"an unknown subscriber":   func(u *update) { u.nai = "001010000000002" },
		"another care-of address": func(u *update) { u.careOf = netip.MustParseAddr("192.0.2.3") },
	}
	for name, change := range changes {
		sent := validUpdate()
		change(&sent)
		if _, err := newAuthenticator().Accept(now, source, sent.encode()); !errors.Is(err, ErrNotAuthentic) {
			t.Errorf("%s: %v", name, err)
		}
	}

	whole := validUpdate().encode()
	for size := range whole {
		if _, err := newAuthenticator().Accept(now, source, whole[:size]); !errors.Is(err, ErrNotAuthentic) {
			t.Errorf("cut to %d octets: %v", size, err)
		}
	}
}

func TestReplayProtection(t *testing.T) {
	const second, fraction = 1 << 32, 0x1234
	steps := []struct {
		name      string
		at        mobile.Time
		timestamp uint64
		status    byte
	}{
		{name: "made before the restart", at: started + 1000, timestamp: (startedNTP - 1) * second, status: 144},
		{name: "no timestamp", at: now, status: 145},
		{name: "8 seconds slow", at: now, timestamp: nowNTP - 8*second + fraction, status: 144},
		{name: "8 seconds fast", at: now, timestamp: nowNTP + 8*second + fraction, status: 144},
		{name: "7 seconds slow", at: now, timestamp: nowNTP - 7*second},
		{name: "on time", at: now, timestamp: nowNTP},
		{name: "repeated", at: now, timestamp: nowNTP, status: 144},
		{name: "overtaken", at: now, timestamp: nowNTP - second, status: 144},
		{name: "the next", at: now, timestamp: nowNTP + 1},
	}

	a := newAuthenticator()
	for _, step := range steps {
		sent := validUpdate()
		sent.timestamp = step.timestamp
		_, err := a.Accept(step.at, source, sent.encode())
		if step.status == 0 {
			if err != nil {
				t.Errorf("%s: %v", step.name, err)
			}
			continue
		}

		replay, ok := errors.AsType[*ReplayError](err)
		if !ok {
			t.Fatalf("%s: %v", step.name, err)
		}
		h := checkAcknowledgement(t, replay.Acknowledgement)
		if h[6] != step.status {
			t.Errorf("%s: status %d, want %d", step.name, h[6], step.status)
		}
		// RFC 4285, 6: the home agent's seconds, and the update's own fraction.
		want := uint64(step.at/1000+2_208_988_800)*second + step.timestamp%second
		if got := binary.BigEndian.Uint64(h[20:]); step.status == 144 && got != want {
			t.Errorf("%s: timestamp %x, want %x", step.name, got, want)
		}
	}
}

func TestOnlyIPv4IsTunnelledTraffic(t *testing.T) {
	if !IsTunnelled([]byte{0x45, 0}) || IsTunnelled(validUpdate().encode()) || IsTunnelled(nil) {
		t.Error("signalling and traffic are confused")
	}
}

func FuzzParse(f *testing.F) {
	f.Add(validUpdate().encode())
	f.Fuzz(func(t *testing.T, datagram []byte) {
		u, ok := parse(source, datagram)
		if !ok {
			return
		}
		u.key = "a key that it cannot know"
		if u.isAuthentic() {
			t.Fatal("taken as authentic")
		}

		answer := u.Acknowledge(netip.MustParseAddr("10.45.0.1"))
		if (int(answer[ipv6Size+1])+1)*8 != len(answer)-ipv6Size {
			t.Fatalf("the answer %x has the wrong length", answer)
		}
	})
}
