package gn

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

func TestAnExtensionHeaderSaysThatTheSGSNReportsChanges(t *testing.T) {
	// The last octet of the header, and the extension headers after it (TS 29.060, 6.1.5).
	for chain, want := range map[string]bool{
		"00":                     false,
		"01 01ffff 00":           false,
		"02 01ffff 00":           true,
		"01 01ffff 02 01ffff 00": true,
	} {
		plain := createRequestOf(sampleIEs())
		datagram := slices.Concat(plain[:headerSize-1], fromHex(chain), plain[headerSize:])
		datagram[0] |= 0x04
		binary.BigEndian.PutUint16(datagram[2:], uint16(len(datagram)-mandatoryHeaderSize))
		if got := upgradeCreate(t, datagram); got.ReportsChanges != want || !got.DualBearer {
			t.Errorf("%s: it becomes %+v", chain, got)
		}
	}
}

func TestAnMSInfoChangeNotificationIsAChangeNotification(t *testing.T) {
	request := fromHex("3280 0015 00000007 0009 0000  1405  970001 01  980008 01 990970 0001 0002")
	ies := upgrade(t, request, gtp.ChangeNotification)
	access := mobile.Access{Network: "00101"}
	ies.UpdateAccess(&access)
	if access.Network != "999070" || access.Location.SAI == "" || ies.EBI() != 5 {
		t.Errorf("bearer %d has the access %+v", ies.EBI(), access)
	}

	response := gtp.Begin(gtp.Header{Type: gtp.ChangeNotificationResponse, TEID: 2, Sequence: 9})
	response.Cause(gtp.Accepted).Octets(gtp.EBI, 5).Reporting(gtp.StopReporting)
	want := fromHex("3281 000c 00000002 0009 0000  0180  1405  b50001 00")
	if got := Downgrade(response.Bytes()); !bytes.Equal(got, want) {
		t.Errorf("the response is %x", got)
	}
}
