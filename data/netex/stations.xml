<?xml version="1.0" encoding="UTF-8"?>
<PublicationDelivery xmlns="http://www.netex.org.uk/netex" version="1.1">
  <dataObjects>
    <SiteFrame id="stations">
      <stopPlaces>
        <StopPlace id="ALD">
          <Name>Alder</Name>
          <quays>
            <Quay id="ALD:1"><PublicCode>1</PublicCode></Quay>
            <Quay id="ALD:2"><PublicCode>2</PublicCode></Quay>
          </quays>
        </StopPlace>
        <StopPlace id="BIR">
          <Name>Birch</Name>
          <quays>
            <Quay id="BIR:x"></Quay>
          </quays>
        </StopPlace>
        <StopPlace id="CED">
          <Name>Cedar</Name>
          <quays>
            <Quay id="CED:1"><PublicCode>1</PublicCode></Quay>
            <Quay id="CED:2"><PublicCode>2</PublicCode></Quay>
          </quays>
        </StopPlace>
      </stopPlaces>
    </SiteFrame>
  </dataObjects>
</PublicationDelivery>
