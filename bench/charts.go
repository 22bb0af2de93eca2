package bench

import (
	"cmp"
	"fmt"
	"html"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

type bar struct {
	label    string
	value    float64
	baseline bool
}

// Draw writes the charts of docs/performance.md into a directory.
func (r *Report) Draw(dir string) error {
	var packets, signalling, traffic, relay []bar
	for _, t := range r.Dataplane[:4] { // those of the plain shape
		label := fmt.Sprintf("%s, %s", map[bool]string{true: "1 session", false: "1M sessions"}[t.Sessions == 1], t.Direction)
		packets = append(packets, bar{label, t.Cost, false}, bar{"one look-up", t.Baseline, true})
	}
	for _, name := range []string{fullLoad, million, lowRate, ggsnSignals} {
		signalling = append(signalling, bar{name, r.Sessions[name].Phases[1].Microseconds, name == ggsnSignals})
	}
	for _, name := range []string{oneSender, twoSenders, ggsnTraffic} {
		traffic = append(traffic, bar{name, float64(r.Traffic[name].PerSecond / 1000), name == ggsnTraffic})
	}
	for i, cost := range r.Relay {
		relay = append(relay, bar{cost.Agent, cost.Microseconds, i > 0})
	}
	err := os.MkdirAll(dir, 0o755)
	for name, chart := range map[string]string{
		"packet": chart("Nanoseconds a packet in XDP", packets), "signalling": chart("Microseconds of CPU for an attach and a detach", signalling),
		"traffic": chart("Thousands of packets a second over veth", traffic), "relay": chart("Microseconds of CPU for a relayed pair", relay),
	} {
		err = cmp.Or(err, os.WriteFile(filepath.Join(dir, name+".svg"), []byte(chart), 0o644))
	}
	return err
}

// chart draws horizontal bars from zero, the baselines in grey.
func chart(title string, bars []bar) string {
	const width, labels, longest, top, row = 680, 240, 370, 40, 24
	most := slices.MaxFunc(bars, func(a, b bar) int { return cmp.Compare(a.value, b.value) }).value
	var svg strings.Builder
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13">`+"\n", width, top+row*len(bars)+10)
	fmt.Fprintf(&svg, `<rect width="100%%" height="100%%" fill="white"/><text x="10" y="22" font-weight="bold">%s</text>`+"\n", html.EscapeString(title))
	for i, b := range bars {
		y, length, colour := top+row*i, longest*b.value/max(most, 1), map[bool]string{false: "#1f6feb", true: "#9aa4af"}[b.baseline]
		fmt.Fprintf(&svg, `<text x="%d" y="%d" text-anchor="end">%s</text><rect x="%d" y="%d" width="%.0f" height="%d" fill="%s"/><text x="%.0f" y="%[2]d">%.0[10]f</text>`+"\n",
			labels-8, y+13, html.EscapeString(b.label), labels, y, length, row-6, colour, labels+length+6, b.value)
	}
	return svg.String() + "</svg>\n"
}
