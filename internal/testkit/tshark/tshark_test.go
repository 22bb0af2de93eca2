package tshark

import "testing"

func TestFaultsFindsAMalformedMessage(t *testing.T) {
	echo := []byte{0x40, 1, 0, 9, 0, 0, 1, 0, 3, 0, 1, 0, 7}
	var capture Capture
	capture.Add("gtpv2", echo)
	if capture.Faults() != nil {
		t.Fatal(capture.Faults())
	}
	capture.Add("gtpv2", echo[:11])
	if capture.Faults() == nil {
		t.Error("a message that is cut short passed")
	}
}
