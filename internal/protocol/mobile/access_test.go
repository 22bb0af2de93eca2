package mobile

import "testing"

func TestAMoveNamesWhatChanged(t *testing.T) {
	old := Access{RAT: EUTRAN, Network: "00101", Location: Location{TAI: "aaaaa", ECGI: "1111111"}}
	moved := old
	moved.Network = "00102"
	moved.Location.ECGI = "2222222"
	if got := moved.ChangesFrom(old); got != NetworkChanged|ECGIChanged {
		t.Errorf("changes are %b", got)
	}
	if got := ParseLocation(moved.Location.Octets()); got != moved.Location {
		t.Errorf("location reads back as %+v", got)
	}
}

func TestEachChangeIsToldFromTheOthers(t *testing.T) {
	old := Access{RAT: UTRAN, Network: "00101", Location: Location{SAI: "plmLA01", RAI: "plmLAr1"}}
	for want, move := range map[Changes]func(*Access){
		RATChanged:                        func(a *Access) { a.RAT = GERAN },
		InterfaceChanged:                  func(a *Access) { a.Interface = Gn },
		TimeZoneChanged:                   func(a *Access) { a.TimeZone = "\x40\x00" },
		CountryChanged | NetworkChanged:   func(a *Access) { a.Network = "00201" },
		CellChanged:                       func(a *Access) { a.Location.SAI = "plmLA02" },
		CellChanged | LocationAreaChanged: func(a *Access) { a.Location.SAI = "plmLB01" },
		RoutingAreaChanged:                func(a *Access) { a.Location.RAI = "plmLAr2" },
		TrackingAreaChanged:               func(a *Access) { a.Location.TAI = "plmTA" },
	} {
		moved := old
		move(&moved)
		if got := moved.ChangesFrom(old); got != want {
			t.Errorf("%+v has changes %b, want %b", moved, got, want)
		}
	}
}

func TestAULIIsReadAsFarAsItIsComplete(t *testing.T) {
	const taiAndECGI = "\x18" + "plmTA" + "plmCELL"
	for octets, want := range map[string]Location{
		taiAndECGI:     {TAI: "plmTA", ECGI: "plmCELL"},
		taiAndECGI[:9]: {TAI: "plmTA"},
		"":             {},
	} {
		if got := ParseLocation([]byte(octets)); got != want {
			t.Errorf("%q reads as %+v, want %+v", octets, got, want)
		}
	}
}

func TestTheNamesOfTheRoamingStates(t *testing.T) {
	for state, want := range map[Roaming]string{AtHome: "home", Inbound: "inbound", Outbound: "outbound"} {
		if state.String() != want {
			t.Errorf("%d is %q, want %q", state, state, want)
		}
	}
}
