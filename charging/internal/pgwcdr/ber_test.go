package pgwcdr

import (
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/tshark"
)

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

// sample is the record in testdata/cdr-v1.
func sample() *Record {
	r := New(&mobile.Connection{
		IMSI:            "999070000000001",
		MSISDN:          "15550100",
		MEI:             "0012345678901201",
		APN:             "internet",
		ChargingID:      4_000_000_000,
		Characteristics: "0A00",
		Address:         netip.MustParseAddr("10.45.0.1"),
		Gateway:         netip.MustParseAddr("192.0.2.1"),
		Home:            "999070",
		Roaming:         mobile.Inbound,
		Access:          mobile.Access{RAT: mobile.EUTRAN, Network: "00101", Node: netip.MustParseAddr("192.0.2.2")},
	}, "pgw.example")
	r.Version = 1
	r.Sequence = 1
	r.Partial = 2
	r.Online = true
	r.Opened = time.Date(2026, 12, 20, 3, 4, 5, 0, time.UTC)
	r.Seconds = 60
	r.Cause = VolumeLimit
	r.Containers = []Container{
		{
			RatingGroup: 1,
			Uplink:      5_000_000_000,
			Downlink:    7,
			Online:      true,
			Closed:      r.closedAt(),
			Conditions:  RecordClosure | QoSChange,
			Location:    []byte("\x08\x00\xf1\x10\x00\x01"),
		},
		{RatingGroup: 2, Service: new(uint32(0)), Downlink: 9, Closed: r.closedAt(), Conditions: LocationChange},
	}
	return r
}

func TestWiresharkReadsTheBER(t *testing.T) {
	wiresharkShows(t, sample(),
		"recordType: pGWRecord (85)",
		"IMSI: 999070000000001",
		"iPBinV4Address: 192.0.2.2",
		"chargingID: 4000000000",
		"accessPointNameNI: internet",
		"iPBinV4Address: 10.45.0.1",
		"26-12-20 3:4:5 +0:0",
		"duration: 60",
		"causeForRecClosing: volumeLimit (16)",
		"recordSequenceNumber: 2",
		"nodeID: pgw",
		"localSequenceNumber: 1",
		"15550100",
		"chargingCharacteristics: 0a00",
		"ratingGroup: 2",
		"datavolumeFBCDownlink: 9",
		"serviceIdentifier: 0",
		"qoSChange: True",
		"recordClosure: True",
		"userLocationChange: True",
		"pSFreeFormatData: "+hex.EncodeToString([]byte("online")),
		"gTPSGW (2)",
	)
}

func TestARecordHoldsBothAddressFamilies(t *testing.T) {
	dual := sample()
	dual.Prefix = netip.MustParsePrefix("2001:db8:1::/64")
	dual.ServingNode = netip.MustParseAddr("2001:db8::2")
	dual.Interface = mobile.S2b

	wiresharkShows(t, dual,
		"iPBinV6Address: 2001:db8:1::",
		"iPBinV6Address: 2001:db8::2",
		"servedPDPPDNAddressExt",
		"iPBinV4Address: 10.45.0.1",
		"ePDG (3)",
	)
	if read := must(decodeBER(must(encodeBER(dual)))); !reflect.DeepEqual(read, dual) {
		t.Errorf("it reads as %+v", read)
	}
}

func TestAnEmergencyRecordNeedsNoSubscriber(t *testing.T) {
	r := New(&mobile.Connection{APN: "sos", Address: netip.MustParseAddr("10.45.0.1"), Emergency: true}, "pgw.example")
	r.Opened = Timestamp(1_800_000_000_999)

	if got := r.Marks(); got != "v=2;roaming=home;home=;emergency" {
		t.Errorf("it is marked %q", got)
	}
	if read := must(decodeBER(must(encodeBER(r)))); !reflect.DeepEqual(read, r) {
		t.Errorf("it reads as %+v", read)
	}
}

// transferRequest wraps a record in a GTP' Data Record Transfer Request (TS 32.295), the only place where Wireshark
// looks for one.
func transferRequest(record []byte) []byte {
	withLength := func(prefix, content []byte) []byte {
		return append(binary.BigEndian.AppendUint16(prefix, uint16(len(content))), content...)
	}
	const (
		flags, messageType                      = 0x4e, 240
		packetTransferCommand, dataRecordPacket = 126, 252
	)

	packet := withLength([]byte{1, 1, 0x19, 16}, record) // one record, in BER, of Release 9
	body := withLength([]byte{packetTransferCommand, 1, dataRecordPacket}, packet)
	header := binary.BigEndian.AppendUint16([]byte{flags, messageType}, uint16(len(body)))
	sequenceNumber := []byte{0, 1}
	return slices.Concat(header, sequenceNumber, body)
}

func wiresharkShows(t *testing.T, r *Record, fields ...string) {
	t.Helper()
	var capture tshark.Capture
	capture.Add("gtpprime", transferRequest(must(encodeBER(r))))
	if err := capture.Faults(); err != nil {
		t.Fatal(err)
	}

	text := must(capture.Read("-V"))
	for _, want := range fields {
		if !strings.Contains(text, want) {
			t.Errorf("Wireshark does not show %q", want)
		}
	}
	if t.Failed() {
		t.Log(text)
	}
}
