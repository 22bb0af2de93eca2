//go:build !noroot

package acceptance

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

// trace starts one, and returns what ends it and has tshark print some fields of each frame.
func (b *testbed) trace(imsi mobile.IMSI, flags string) func(fields ...string) string {
	file := filepath.Join(b.TempDir(), "trace.pcapng")
	begun := strings.Count(b.Gateway.Log(), "admin: trace")
	command := exec.Command(product, b.at(fmt.Sprint("trace ", imsi, " --duration 1m -w ", file, " ", flags))...)
	ended := must(b.Network.Gateway.Start(command))
	b.await("the trace to begin", func() bool {
		info, err := os.Stat(file)
		return err == nil && info.Size() > 0 && strings.Count(b.Gateway.Log(), "admin: trace") > begun
	})
	return func(fields ...string) string {
		time.Sleep(300 * time.Millisecond)
		must(0, command.Process.Signal(os.Interrupt))
		<-ended
		b.equal("the trace's exit status", command.ProcessState.ExitCode(), 0)
		arguments := []string{"-n", "-r", file, "-T", "fields", "-E", "occurrence=f", "-e", "_ws.malformed"}
		for _, field := range fields {
			arguments = append(arguments, "-e", field)
		}
		return strings.Join(strings.Fields(string(must(exec.Command("tshark", arguments...).Output()))), " ")
	}
}

func TestATraceHasOneSubscribersMessages(t *testing.T) {
	b := newTestbed(t).start()
	read := b.trace(alice, "")
	other, s := b.attach(bob), b.attach(alice)
	b.up(s, webPort, 1)
	b.detach(other)
	b.detach(s)
	b.billed(b.ocs, alice, 1, 1000, 0)
	got := strings.Fields(read("gtpv2.message_type", "diameter.applicationId"))
	b.equal("the attach", got[:min(6, len(got))], "[32 16777238 16777238 4 4 33]")
	b.equal("the detach", slices.Sorted(slices.Values(got[6:])), "[16777238 16777238 36 37 4 4]")
}

func TestATraceAsTextNamesMessagesAndAVPs(t *testing.T) {
	b := newTestbed(t).start()
	output := must(os.Create(filepath.Join(b.TempDir(), "output")))
	defer output.Close()
	printed := func() string { return string(must(os.ReadFile(output.Name()))) }
	command := exec.Command(product, b.at(fmt.Sprint("trace ", alice, " --text --duration 1m"))...)
	command.Stdout, command.Stderr = output, output
	ended := must(b.Network.Gateway.Start(command))
	b.await("the trace to begin", func() bool { return strings.Contains(printed(), "Tracing") })

	b.attach(bob)
	s := b.attach(alice)
	b.up(s, webPort, 3)
	b.detach(s)
	b.await("the final report", func() bool { return strings.Contains(printed(), "Used-Service-Unit") })
	must(0, command.Process.Signal(os.Interrupt))
	<-ended

	b.equal("the exit status", command.ProcessState.ExitCode(), 0)
	b.mentions("the trace", printed(), "Create Session Request", "Create Session Response", "Delete Session Request",
		"Credit-Control-Request", "Credit-Control-Answer", "Subscription-Id-Data: "+string(alice),
		"Framed-IP-Address: "+s.Address.String(), "CC-Total-Octets: 3000", "0 lost")
	b.equal("whether it has another subscriber", strings.Contains(printed(), string(bob)), false)
}

func TestATraceOfARunningSessionHasItsPacketsAndBillsThem(t *testing.T) {
	b := newTestbed(t).start()
	other, s := b.attach(bob), b.attach(alice)
	read := b.trace(alice, "--packets")
	b.equal("delivered", []mobile.Octets{b.up(s, webPort, 2), b.up(other, webPort, 1), b.down(s, webPort, 1)},
		"[2000 1000 1000]")
	b.equal("the sources", read("ip.src"), fmt.Sprint(s.Address, s.Address, lab.InternetAddress))
	b.await("the packets to be back in XDP", func() bool {
		slow := b.Gateway.Metric("tollgate_gateway_packets_total", "slow_path")
		b.up(s, webPort, 1)
		return b.Gateway.Metric("tollgate_gateway_packets_total", "slow_path") == slow
	})
	read = b.trace(alice, "")
	b.detach(s)
	b.billed(b.ocs, alice, 1, b.Web.Received(s.Address), 1000)
	b.equal("the terminations", read("diameter.CC-Request-Type"), "3 3 3 3")
}
