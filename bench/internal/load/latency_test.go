package load

import (
	"testing"
	"time"
)

func TestQuantiles(t *testing.T) {
	var l Latencies
	for n := range 1000 {
		l.Add(time.Duration(n+1) * time.Millisecond)
	}
	for share, want := range map[float64]time.Duration{
		0.001: time.Millisecond,
		0.5:   500 * time.Millisecond,
		0.99:  990 * time.Millisecond,
		1:     time.Second,
	} {
		if got := l.Quantile(share); got < want || got > want+want/50 {
			t.Errorf("quantile %v is %v, want %v", share, got, want)
		}
	}
}
