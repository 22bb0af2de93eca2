//go:build !noroot

package acceptance

import (
	"encoding/json"
	"flag"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

var resample = flag.Bool("resample", false, "write a new sample of the present format, beside those of earlier ones")

// The sample is the state directory of a gateway that was killed, with all its roles in it. The export is of the same.
const sample = "../../testdata/store-v1"

func TestTheStoreOfFormat1Opens(t *testing.T) {
	checkStoredSessions(newTestbed(t), func(b *testbed) {
		must(0, os.CopyFS(b.Gateway.StateDir()+"/store", os.DirFS(sample+"/store")))
	})
}

func TestAnExportOfFormat1Opens(t *testing.T) {
	checkStoredSessions(newTestbed(t), func(b *testbed) {
		b.configure()
		b.succeeds(b.at("store import ../../testdata/export-v1/archive")...)
	})
}

func checkStoredSessions(b *testbed, fill func(*testbed)) {
	home := b.partner(", via: proxy")
	b.servers = ""
	b.gateway = "  checkpoint: 20ms\n"
	b.sections += "proxy_ocs: {idle_timeout: 876000h}\nocs: {default_balance: 20500, validity: 876000h}\n" +
		"pcrf: {plans: [{name: all, rules: [{name: web, offline: true}, " +
		"{name: video, precedence: 1, rating_group: 2, qos: {qci: 6}, " +
		"filters: [permit out 17 from any 5002 to any]}]}]}\n"
	b.gateway += "  records: {time_limit: 876000h}\n"
	if *resample {
		b.start()
		ended := b.attach(alice)
		b.up(ended, webPort, 5)
		b.detach(ended)
		var sessions []sim.Stored
		for _, imsi := range []mobile.IMSI{alice, roamer} {
			s := b.attach(imsi)
			b.up(s, webPort, 7)
			sessions = append(sessions, s.Stored())
		}
		time.Sleep(time.Second)
		b.Gateway.Stop(syscall.SIGKILL)
		must(0, os.CopyFS(sample+"/store", os.DirFS(b.Gateway.StateDir()+"/store")))
		must(0, os.WriteFile(sample+"/sgw.json", must(json.MarshalIndent(sessions, "", " ")), 0o600))
		return
	}
	var stored []sim.Stored
	must(0, json.Unmarshal(must(os.ReadFile(sample+"/sgw.json")), &stored))
	fill(b)
	own, visiting := b.SGW.Restore(stored[0]), b.SGW.Restore(stored[1])
	b.start()
	b.equal("the rest of the balance", b.up(own, webPort, 20), 8000)
	b.equal("the dedicated bearer", []mobile.Octets{b.down(visiting, videoPort, 1), visiting.Delivered(6)},
		"[1000 1000]")
	b.detach(own)
	b.detach(visiting)
	b.billed(home, roamer, 1, 7000, 0)
	var recorded []mobile.Octets
	for _, record := range b.records() {
		recorded = append(recorded, record.Volume().Up)
	}
	b.equal("the records", recorded, "[5000 15000 7000]")
}
