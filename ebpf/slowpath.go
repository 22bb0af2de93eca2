package ebpf

import (
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"unsafe"

	cilium "github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"

	"github.com/tollgate-pgw/tollgate/ebpf/internal/xdp"
	"github.com/tollgate-pgw/tollgate/internal/gtp"
	"github.com/tollgate-pgw/tollgate/internal/meter"
	"github.com/tollgate-pgw/tollgate/internal/mobile"
	"github.com/tollgate-pgw/tollgate/internal/packet"
)

// Handlers take what the program has to tell Go. Each is called from one goroutine.
type Handlers struct {
	// Wake says that a session reached a warning level or was refused a packet.
	Wake func(owner uint32)
	// Redirect takes a handset's IP packet that met a redirecting rule. It is valid until the call returns.
	Redirect func(owner uint32, bucket meter.Bucket, packet []byte)
}

// Serve reads the program's rings until the context ends.
func (p *Plane) Serve(ctx context.Context, handlers Handlers) error {
	ctx, stop := context.WithCancel(ctx)
	room := newWaitingRoom(p)
	var helpers sync.WaitGroup
	var wakeErr error
	helpers.Go(func() { room.run(ctx) })
	helpers.Go(func() {
		defer stop()
		wakeErr = readRing(ctx, p.objects.Wakeups, func(record []byte) { handlers.Wake(binary.NativeEndian.Uint32(record)) })
	})
	err := readRing(ctx, p.objects.Handovers, func(record []byte) {
		const headSize = unsafe.Offsetof(xdp.XHandover{}.Frame)
		var h xdp.XHandover
		copy(unsafe.Slice((*byte)(unsafe.Pointer(&h)), headSize), record)
		if frame := record[headSize:]; xdp.XErrand(h.Errand) != xdp.XErrandANSWER_HTTP {
			room.admit(&h, frame)
		} else if m, ok := gtp.ParseUser(frame[packet.EthernetSize+packet.IPv4Size+packet.UDPSize:]); ok {
			session, _ := p.Session(Slot(h.Where))
			handlers.Redirect(session.Owner(), meter.Bucket(h.Which), m.Payload)
		}
	})
	stop()
	helpers.Wait()
	return errors.Join(err, wakeErr)
}

func readRing(ctx context.Context, ring *cilium.Map, take func([]byte)) error {
	reader, err := ringbuf.NewReader(ring)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = reader.Close() })
	for record := new(ringbuf.Record); ; take(record.RawSample) {
		if err := reader.ReadInto(record); errors.Is(err, ringbuf.ErrClosed) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// Reenter gives the program a G-PDU that reached the socket instead: one that came in fragments, or with IP options.
func (p *Plane) Reenter(from netip.AddrPort, datagram []byte) {
	p.reenter(packet.AppendUDP(packet.Ethernet(), from, netip.AddrPortFrom(p.config.Address, gtp.UserPort), datagram))
}

// ReenterBare gives the program a packet that came in plain UDP, if it came from where its handset is bound.
func (p *Plane) ReenterBare(from netip.AddrPort, ip []byte) {
	if len(ip) < packet.IPv4Size {
		return
	}
	for _, pool := range p.config.Pools {
		if n := binary.BigEndian.Uint32(ip[12:]) - packet.Number(pool.Network.Addr()); n < pool.Slots {
			s, _ := p.Session(pool.Base + Slot(n))
			b := s.bearer(0)
			if atomic.LoadUint32(&b.Bare) != 0 && atomic.LoadUint64(&b.Peer) == peerWord(mobile.Tunnel{Address: from.Addr(), TEID: mobile.TEID(from.Port())}) {
				p.Reenter(from, gtp.UserMessage{Type: gtp.GPDU, TEID: mobile.TEID(atomic.LoadUint32(&b.Teid)), Payload: ip}.Append(nil))
			}
		}
	}
}

// reenter loses the frame if the write fails, but it has not been debited then either.
func (p *Plane) reenter(frame []byte) { _, _ = p.reentry.Write(frame) }
